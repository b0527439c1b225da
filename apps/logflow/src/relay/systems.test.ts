import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import { connect, listen } from '@x/conduit'
import { lines } from '@x/reader'
import { sendCommand } from '@x/unix-cmd'
import { beforeEach, describe, expect, test } from 'vitest'
import { exec, tempDir } from '#test-support'
import { isWindows, skipIf, skipUnlessLinux } from '#test-support/systems'
import { argsOf, deleteOutput, read, start, until } from './relay.fixture.mjs'
import { numbered, preload, trouble } from './trouble.fixture.mjs'

const text = numbered(100)
const newPipe = () => `\\\\.\\pipe\\logflow-${randomUUID()}`

function standIn(dir, code) {
  fs.writeFileSync(join(dir, 'stand-in.cjs'), `${code}\nrequire('module').syncBuiltinESMExports()`)
  return ['--require', './stand-in.cjs']
}

test.each([
  ['sync', 'EIO'],
  ['write|truncate', 'ENOSPC', 15],
])('an output that is renamed while %s fails gets each line once', async (calls, code, part) => {
  const dir = tempDir()
  const relay = await start(dir, { sync: true }, preload)
  const { met, end } = trouble(dir, calls, '/out(.1)?$', code, part)
  await relay.send(text)
  await met(3)
  fs.renameSync(join(dir, 'out'), join(dir, 'out.1'))
  fs.writeFileSync(join(dir, 'out'), 'another\n')
  end()
  await relay.reaches('written', 100)
  expect([read(dir, 'out.1'), read(dir)]).toEqual([text, 'another\n'])
})

test('reopen makes a deleted output anew at once', async () => {
  const dir = tempDir()
  const relay = await start(dir)
  await relay.send('old\n')
  await relay.reaches('written', 1)
  deleteOutput(dir)
  expect([await relay.command('reopen'), read(dir)]).toEqual(['reopened\n', ''])
})

test('standard output that takes nothing stops neither intake nor commands', async () => {
  const relay = await start(tempDir(), { out: '-' })
  const many = numbered(200_000)
  await relay.send(many)
  await relay.reaches('received', 200_000)
  expect((await relay.stats()).written).toBeLessThan(200_000)
  const output = relay.child.stdout.toArray()
  await relay.reaches('written', 200_000)
  expect([await relay.stop(), String(Buffer.concat(await output)) === many]).toEqual([0, true])
})

describe('on Windows', () => {
  beforeEach(() => skipIf(!isWindows, 'it needs Windows'))

  test('paths may have a drive, and a spool has one owner however it is spelt', async () => {
    const dir = tempDir()
    const relay = await start(dir, {
      listen: `unix:${join(dir, 'in')}`,
      out: join(dir, 'OUT.GZ').replace(':\\', '://'),
      control: `unix:${join(dir, 'control')}`,
      spool: join(dir, 'deep/spool'),
    })
    await relay.send(text)
    await relay.reaches('written', 100)
    expect(String(gunzipSync(fs.readFileSync(join(dir, 'out.gz'))))).toBe(text)
    const second = argsOf({ spool: 'DEEP/Spool', control: 'other' })
    expect((await exec(process.execPath, second, { cwd: dir })).stderr).toContain('another relay')
    expect([await relay.stop(), relay.log]).toEqual([0, expect.not.stringContaining('Warning')])
  })

  test('every end may be a named pipe, and the next reader is waited for', async () => {
    const [input, out, control] = [newPipe(), newPipe(), newPipe()]
    const relay = await start(tempDir(), { listen: `unix:${input}`, out, control })
    await using client = await connect({ path: input })
    for (const line of ['one', 'two']) {
      await client.writeAll(`${line}\n`)
      await until(() => relay.log.includes('Trying again'))
      await using listener = await listen({ path: out })
      await using reader = await listener.accept()
      expect(await lines(reader).next()).toBe(line)
      await reader.abort()
    }
    expect(await sendCommand(control, 'shutdown')).toBe('shutting down\n')
    expect([await relay.stop(null), relay.log]).toEqual([0, expect.stringContaining('2 written')])
  })

  test('NUL is the device, and no file', async () => {
    const dir = tempDir()
    const relay = await start(dir, { out: 'NUL', sync: true })
    await relay.send(text)
    await relay.reaches('written', 100)
    expect(fs.readdirSync(dir)).toEqual(['spool'])
  })

  test.each([
    ['open', '^out$'],
    ['open', 'bookmark$'],
    ['readFile', 'queue.bin$'],
    ['rename', 'queue.bin$'],
    ['rm', 'after-0$'],
  ])('a start outlasts a scanner that refuses %s of %s', async (calls, paths) => {
    const dir = tempDir()
    fs.mkdirSync(join(dir, 'spool'))
    const sample = join(import.meta.dirname, '../../samples/spool-v1.bin')
    fs.copyFileSync(sample, join(dir, 'spool/queue.bin'))
    const { met, end } = trouble(dir, calls, paths, 'EBUSY')
    const [relay] = await Promise.all([start(dir, {}, preload), met(2).then(end)])
    await relay.reaches('written', 3)
    expect(read(dir)).toBe('first line\n\nthird\r\n')
  })

  test('an output that stays held is refused at the start', async () => {
    const dir = tempDir()
    trouble(dir, 'open', '^out$', 'EBUSY')
    const refusal = await exec(process.execPath, [...preload, ...argsOf({})], { cwd: dir })
    expect([refusal.code, refusal.stderr]).toEqual([1, expect.stringContaining('Cannot open out')])
  })
})

describe('as on macOS', () => {
  beforeEach(() => skipUnlessLinux('it stands in for macOS'))
  const MACOS = `Object.defineProperty(process, 'platform', { value: 'darwin' })`

  test('a failed sync is made up for in an output that was renamed', async () => {
    const dir = tempDir()
    const relay = await start(dir, { sync: true }, [...preload, ...standIn(dir, MACOS)])
    const { met, end } = trouble(dir, 'sync', '/out(.1)?$', 'EIO')
    await relay.send(text)
    await met(2)
    fs.renameSync(join(dir, 'out'), join(dir, 'out.1'))
    end()
    await relay.reaches('written', 100)
    expect(read(dir, 'out.1')).toBe(text)
  })

  test('a gzip file gets no plain lines when its name is given in capitals', async () => {
    const dir = tempDir()
    fs.writeFileSync(join(dir, 'out.gz'), gzipSync('old\n'))
    // The link stands in for a file system that ignores case.
    fs.symlinkSync('out.gz', join(dir, 'out.GZ'))
    for (const out of ['out.GZ', 'plain.GZ']) {
      const relay = await start(dir, { out }, standIn(dir, MACOS))
      await relay.send('new\n')
      await relay.reaches('written', 1)
      await relay.stop()
    }
    const unzipped = String(gunzipSync(fs.readFileSync(join(dir, 'out.gz'))))
    expect([unzipped, read(dir, 'plain.GZ')]).toEqual(['old\nnew\n', 'new\n'])
  })
})
