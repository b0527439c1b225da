import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import { diskChannel } from '@x/channels/disk'
import { openFile } from '@x/conduit'
import { ByteRingQueue } from '@x/containers'
import { lines } from '@x/reader'
import { expect, test } from 'vitest'
import { bytes, exec, range, root, tempDir } from '#test-support'
import { isWindows, skipOnWindows } from '#test-support/systems'
import { argsOf, deleteOutput, KILLED, read, start, until } from './relay.fixture.mjs'

const numbered = (count) =>
  range(count)
    .map((i) => `${i} ${'x'.repeat(50)}\n`)
    .join('')

test.each([{}, { sync: true }])('every received line outlasts kill -9 (%o)', async (flags) => {
  const dir = tempDir()
  const first = await start(dir, flags)
  await first.command('pause')
  await first.send(numbered(5000))
  await first.reaches('received', 5000)
  await first.stop('SIGKILL')
  const second = await start(dir, flags)
  await second.reaches('written', 5000)
  expect(await second.stats()).toMatchObject({ restored: 5000, queued: 0, queuedBytes: 0 })
  expect(read(dir)).toBe(numbered(5000))
})

test.each(['out', 'out.gz'])('a write to %s that a kill cuts short is undone', async (out) => {
  const dir = tempDir()
  const old = out.endsWith('.gz') ? gzipSync('old\n') : Buffer.from('old\n')
  fs.writeFileSync(join(dir, out), old)
  // The process dies in its first write to the output, with a part of it done.
  fs.writeFileSync(
    join(dir, 'die.cjs'),
    `const fs = require('node:fs')
    const write = fs.write
    fs.write = (fd, data, ...rest) => {
      if (data.length < 20 || fs.fstatSync(fd).ino !== fs.statSync('${out}').ino) return write(fd, data, ...rest)
      fs.writeSync(fd, data.subarray(0, 15))
      process.kill(process.pid, 'SIGKILL')
    }`,
  )
  const first = await start(dir, { out }, ['--require', './die.cjs'])
  await first.send(numbered(9))
  await first.stop(null)
  expect(fs.statSync(join(dir, out)).size).toBe(old.length + 15)
  await (await start(dir, { out })).reaches('written', 9)
  const written = fs.readFileSync(join(dir, out))
  expect(String(out.endsWith('.gz') ? gunzipSync(written) : written)).toBe(`old\n${numbered(9)}`)
})

test('taking over a version 1 spool goes on where a kill stopped it', async () => {
  const dir = tempDir()
  const ring = new ByteRingQueue(2 ** 20)
  const all = ['one\nline', ...numbered(3000).split('\n').slice(0, -1)]
  for (const line of all) ring.push(bytes(line))
  const queue = await diskChannel({ dir: join(dir, 'spool/queue') })
  await queue.sendMany(['earlier', all[0]].map((line) => bytes(`\x01\0\0\0${line}`)))
  await queue.disconnect()
  fs.writeFileSync(join(dir, 'spool/queue.bin.after-1'), ring.save())
  await (await start(dir)).reaches('written', 3002)
  expect(read(dir)).toBe(`earlier\n${all.join('\n')}\n`)
  expect(fs.readdirSync(join(dir, 'spool')).sort()).toEqual([
    'bookmark',
    isWindows ? 'lock-file' : 'lock',
    'queue',
  ])
})

test('a kill at any sync while a version 1 spool is taken over loses and doubles nothing', async () => {
  const dir = tempDir()
  const ring = new ByteRingQueue(2 ** 20)
  for (const line of numbered(1500).split('\n').slice(0, -1)) ring.push(bytes(line))
  fs.writeFileSync(
    join(dir, 'die.cjs'),
    `const fs = require('node:fs')
    const { open } = fs.promises
    let left = Number(fs.readFileSync('left', 'utf8'))
    const sync = async () => {
      if (fs.readdirSync('spool').includes('queue.bin') || left-- > 0) return
      process.kill(process.pid, 'SIGKILL')
    }
    fs.promises.open = async (...args) => Object.assign(await open(...args), { sync, datasync: sync })
    require('node:module').syncBuiltinESMExports()`,
  )
  const isUnfinished = () => fs.existsSync(join(dir, 'spool/queue.bin.after-0'))
  let kills = 0
  for (let unfinished = true; unfinished; kills++) {
    for (const name of ['spool', 'out'])
      fs.rmSync(join(dir, name), { recursive: true, force: true })
    fs.mkdirSync(join(dir, 'spool'))
    fs.writeFileSync(join(dir, 'spool/queue.bin'), ring.save())
    fs.writeFileSync(join(dir, 'left'), `${kills}`)
    const killed = await exec(process.execPath, ['-r', './die.cjs', ...argsOf({})], { cwd: dir })
    unfinished = isUnfinished()
    const relay = await start(dir)
    await relay.reaches('written', 1500)
    await relay.stop()
    expect([killed.code, read(dir)]).toEqual([KILLED, numbered(1500)])
  }
  expect(kills).toBeGreaterThan(4)
}, 120_000)

test('the version 2 spool opens, without the lines that its bookmark has passed', async () => {
  const dir = tempDir()
  fs.cpSync(join(import.meta.dirname, '../../samples/spool-v2'), join(dir, 'spool'), {
    recursive: true,
  })
  const relay = await start(dir)
  await relay.reaches('written', 3)
  expect([read(dir), (await relay.stats()).restored]).toEqual(['\nthird\r\nfourth\n', 3])
})

test('a spool that cannot be written, and a gzip file that ends in zeros, are refused', async () => {
  const dir = tempDir()
  const refusal = async (flags) => {
    const { code, stderr } = await exec(process.execPath, argsOf(flags), { cwd: dir })
    return `${code} ${stderr}`
  }
  fs.writeFileSync(join(dir, 'out.gz'), Buffer.concat([gzipSync('old\n'), Buffer.alloc(4096)]))
  expect(await refusal({ out: 'out.gz' })).toMatch(/^1 .*not whole gzip/)
  fs.mkdirSync(join(dir, 'blocked'))
  fs.writeFileSync(join(dir, 'blocked/queue'), '')
  expect(await refusal({ spool: 'blocked' })).toMatch(/^1 .*Cannot open .*blocked/)
})

test('a full spool disk slows the sender, and loses nothing', async () => {
  const dir = tempDir()
  fs.writeFileSync(
    join(dir, 'full.cjs'),
    `const fs = require('node:fs')
    const { open } = fs.promises
    fs.promises.open = async (path, ...rest) => {
      if (path.endsWith('.log') && fs.existsSync('full')) throw Object.assign(new Error('ENOSPC'), { code: 'ENOSPC' })
      return open(path, ...rest)
    }`,
  )
  fs.writeFileSync(join(dir, 'full'), '')
  const relay = await start(dir, {}, ['--require', './full.cjs'])
  const sent = relay.send(numbered(5000))
  await until(() => relay.log.includes('ENOSPC. Trying again'))
  expect((await relay.stats()).received).toBe(0)
  fs.rmSync(join(dir, 'full'))
  await Promise.all([sent, relay.reaches('written', 5000)])
  expect(read(dir)).toBe(numbered(5000))
})

test('a deleted output is made anew', async () => {
  const dir = tempDir()
  const relay = await start(dir)
  deleteOutput(dir)
  await relay.send('line\n')
  await relay.reaches('written', 1)
  expect([read(dir), relay.log]).toEqual(['line\n', expect.stringContaining('out was deleted')])
})

test("it waits for a pipe's next reader, says so, and still stops on SIGTERM", async () => {
  skipOnWindows('it has no FIFOs')
  const dir = tempDir()
  execFileSync('mkfifo', [join(dir, 'out')])
  const first = await openFile(join(dir, 'out'))
  const relay = await start(dir)
  const waits = (count) =>
    until(() => relay.log.split('Waiting for a reader of out').length > count)
  await first.close()
  await relay.send('one\n')
  await waits(1)
  const second = await openFile(join(dir, 'out'))
  await relay.reaches('written', 1)
  expect(await lines(second).next()).toBe('one')
  await second.close()
  await relay.send('two\n')
  await waits(2)
  expect([await relay.stop(), relay.log]).toEqual([
    0,
    expect.stringContaining('1 written, 1 saved'),
  ])
})

test('kills at random moments lose nothing, in the relay or in its channel', async () => {
  skipOnWindows('the soak tool sends Unix signals')
  const soak = [join(root, 'bench/dist/soak/main.js'), 'kill-relay', 'kill-channel', '--tiny']
  const { code, stdout, stderr } = await exec(process.execPath, soak, { timeout: 110_000 })
  expect([code, stdout.match(/ kills/g)?.length], stderr).toEqual([0, 2])
}, 120_000)
