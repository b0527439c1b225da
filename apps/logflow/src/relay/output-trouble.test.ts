import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { connect, openFile } from '@x/conduit'
import { lines } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { tempDir } from '#test-support'
import { isWindows, skipIf, skipOnWindows } from '#test-support/systems'
import { argsOf, launch, read, start, until } from './relay.fixture.mjs'
import { numbered, preload, timesIn, trouble } from './trouble.fixture.mjs'

const text = numbered(100)

describe('an output in trouble', () => {
  test.each([
    ['sync', '/logs/out$', 'EIO'],
    ['sync', '/logs$', 'EIO'],
    ['write', '/out$', 'ENOSPC', 15],
    ['write|truncate', '/out$', 'ENOSPC', 15],
    ['fstat', '/out$', 'ESTALE'],
  ])('gets each line once after %s of %s has failed with %s', async (calls, paths, code, part) => {
    skipIf(isWindows && paths === '/logs$', "Windows does not sync the output's folder")
    const dir = tempDir()
    fs.mkdirSync(join(dir, 'logs'))
    const relay = await start(dir, { out: 'logs/out', sync: true }, preload)
    const { met, end } = trouble(dir, calls, paths, code, part)
    await relay.send(text)
    await met(4)
    expect(await relay.stats()).toMatchObject({ written: 0, queued: 100 })
    end()
    await relay.reaches('written', 100)
    expect([await relay.stop(), read(dir, 'logs/out')]).toEqual([0, text])
    expect([timesIn(relay.log, 'Trying again'), timesIn(relay.log, 'Working again')]).toEqual([
      1, 1,
    ])
  })

  test('has the bytes of a failed sync written again before the sync that counts', async () => {
    const dir = tempDir()
    const relay = await start(dir, { sync: true }, preload)
    const { met, end } = trouble(dir, 'sync', '/out$', 'EIO')
    await relay.send(text)
    await met(2)
    end()
    await relay.reaches('written', 100)
    const calls = read(dir, 'calls').match(/^\w+(?= .*\/out$)/gm)
    expect(calls).toEqual(['write', 'fsync', 'write', 'fsync'])
  })

  test('gets the lines again if a failed sync has dropped them', async () => {
    const dir = tempDir()
    const relay = await start(dir, { sync: true }, preload)
    const { met, end } = trouble(dir, 'sync', '/out$', 'EIO')
    await relay.send(text)
    await met(2)
    fs.truncateSync(join(dir, 'out'))
    end()
    await relay.reaches('written', 100)
    expect(read(dir)).toBe(text)
  })

  test('is not continued before its end can be read', async () => {
    skipOnWindows('the name of a deleted file may stay taken while that is open')
    const dir = tempDir()
    const relay = await start(dir, {}, preload)
    fs.rmSync(join(dir, 'out'))
    fs.writeFileSync(join(dir, 'out'), 'old')
    const { met, end } = trouble(dir, 'open', '^out$', 'EMFILE')
    await relay.send(text)
    await met(3)
    end()
    await relay.reaches('written', 100)
    expect(read(dir)).toBe(`old\n${text}`)
  })

  test('is waited for when it is a file behind standard output', async () => {
    const dir = tempDir()
    const file = fs.openSync(join(dir, 'out'), 'w')
    const args = [...preload, ...argsOf({ out: '-', listen: 'unix:in' })]
    const child = launch(dir, args, ['ignore', file, 'pipe'])
    fs.closeSync(file)
    for await (const line of lines(child.stderr)) if (line.includes('Listening')) break
    const { met, end } = trouble(dir, 'write', '/out$', 'ENOSPC', 15)
    await using client = await connect({ path: join(dir, 'in') })
    await client.writeAll(text)
    await met(3)
    end()
    await until(() => read(dir).length >= text.length)
    expect(read(dir)).toBe(text)
  })
})

test('a renamed folder gets each line once, and a reopen that failed is made up for', async () => {
  skipOnWindows('a folder that holds an open file cannot be renamed')
  const dir = tempDir()
  fs.mkdirSync(join(dir, 'logs'))
  const relay = await start(dir, { out: 'logs/out', sync: true })
  fs.renameSync(join(dir, 'logs'), join(dir, 'logs.1'))
  relay.child.kill('SIGHUP')
  await until(() => relay.log.includes('ENOENT'))
  await relay.send('old\n')
  await relay.reaches('written', 1)
  fs.mkdirSync(join(dir, 'logs'))
  await relay.send('new\n')
  await relay.reaches('written', 2)
  expect([read(dir, 'logs.1/out'), read(dir, 'logs/out')]).toEqual(['old\n', 'new\n'])
})

test('a named pipe that its reader makes anew is waited for, and no file takes its place', async () => {
  skipOnWindows('it has no FIFOs')
  const dir = tempDir()
  const path = join(dir, 'out')
  execFileSync('mkfifo', [path])
  const first = await openFile(path)
  const relay = await start(dir)
  await first.close()
  fs.rmSync(path)
  await relay.send('one\n')
  await until(() => relay.log.includes('Waiting for a reader') || fs.existsSync(path))
  execFileSync('mkfifo', [path])
  await using second = await openFile(path)
  expect(await lines(second).next()).toBe('one')
})
