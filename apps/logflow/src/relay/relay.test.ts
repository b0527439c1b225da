import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import { listen } from '@x/conduit'
import { lines } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { collect, exec, hasTool, range, tempDir } from '#test-support'
import { freePort, startRedis } from '#test-support/redis'
import { isWindows, skipIf, skipOnWindows } from '#test-support/systems'
import { argsOf, read, start, until } from './relay.fixture.mjs'

test('appends lines byte for byte, each with a newline, and reopens after rotation', async () => {
  const dir = tempDir()
  writeFileSync(join(dir, 'out'), 'old')
  const relay = await start(dir, { listen: 'unix:in' })
  await relay.send(Buffer.from('crlf\r\n\n\xff\0raw\nlast', 'latin1'))
  await relay.reaches('written', 4)
  renameSync(join(dir, 'out'), join(dir, 'out.1'))
  expect(await relay.command('reopen')).toBe('reopened\n')
  await relay.send('new\n')
  await relay.reaches('written', 5)
  expect(await relay.command('shutdown --help')).toBe('Error: shutdown takes no arguments\n')
  expect(await relay.command('tasks')).toContain('waiting for lines to write')
  expect(await relay.command('top')).toMatch(/ 1 +\w+ +lines to write\n/)
  expect(JSON.parse(await relay.command('trace 0.01')).traceEvents).toContainEqual(
    expect.objectContaining({ name: 'waiting for lines to write' }),
  )
  expect([await relay.command('shutdown'), await relay.stop(null)]).toEqual(['shutting down\n', 0])
  expect([read(dir, 'out.1'), read(dir)]).toEqual(['old\ncrlf\r\n\n\xff\0raw\nlast\n', 'new\n'])
  expect(
    ['in', 'control', 'spool/lock', 'spool/lock-file', 'spool/queue.bin'].filter((name) =>
      existsSync(join(dir, name)),
    ),
  ).toEqual([])
})

test("a full queue slows the senders and drops nothing, and each client's order is kept", async () => {
  const dir = tempDir()
  const relay = await start(dir, { 'queue-size': 2000, 'max-clients': 7 })
  await relay.command('pause')
  const numbered = (client) => range(500).map((i) => `${client} ${i}`)
  const sent = Promise.all(range(20).map((client) => relay.send(numbered(client).join('\n'))))
  await relay.reaches('queuedBytes', 1980)
  expect(await relay.stats()).toMatchObject({ written: 0, paused: true })
  await relay.command('resume')
  await Promise.all([sent, relay.reaches('written', 10_000)])
  const written = read(dir).split('\n')
  for (const client of range(20))
    expect(written.filter((line) => line.startsWith(`${client} `))).toEqual(numbered(client))
})

test.each(isWindows ? ['SIGINT', 'SIGBREAK', 'SIGHUP'] : ['SIGTERM', 'SIGINT'])(
  '%s saves the queue, and the next start sends it first, once',
  async (signal) => {
    const dir = tempDir()
    const first = await start(dir, { out: 'out.gz' })
    await first.send('one\n')
    await first.reaches('written', 1)
    await first.command('pause')
    await using client = await first.connect()
    await client.writeAll('two is quite long\nthree\nunfinish')
    await first.reaches('received', 3)
    expect([await first.stop(signal), first.log]).toEqual([
      0,
      expect.stringContaining('3 lines received, 1 written, 2 saved'),
    ])
    const second = await start(dir, { out: 'out.gz', 'queue-size': 16 })
    await second.send('four\n')
    await second.reaches('written', 3)
    await second.stop('SIGKILL')
    await (await start(dir, { out: 'out.gz' })).stop()
    expect(String(gunzipSync(readFileSync(join(dir, 'out.gz'))))).toBe(
      'one\ntwo is quite long\nthree\nfour\n',
    )
  },
)

test('SIGHUP reopens the target', async () => {
  skipOnWindows('there SIGHUP says that the console has closed')
  const dir = tempDir()
  const relay = await start(dir)
  renameSync(join(dir, 'out'), join(dir, 'out.1'))
  relay.child.kill('SIGHUP')
  await until(() => existsSync(join(dir, 'out')))
  expect(await relay.stop()).toBe(0)
})

test('a gzip file that is cut off is refused, and left as it is', async () => {
  const dir = tempDir()
  const cut = gzipSync('old lines\n').subarray(0, -5)
  writeFileSync(join(dir, 'out.gz'), cut)
  const refusal = await exec(process.execPath, argsOf({ out: 'out.gz' }), { cwd: dir })
  expect([refusal.code, refusal.stderr, readFileSync(join(dir, 'out.gz'))]).toEqual([
    1,
    expect.stringContaining('not whole gzip'),
    cut,
  ])
})

test('a TCP target that answers gets every line after a clean stop', async () => {
  await using listener = await listen({ port: 0 })
  const relay = await start(tempDir(), { out: `tcp://${listener.name}` })
  await relay.send('line\n'.repeat(20_000))
  await using target = await listener.accept()
  await target.writeAll('hello\n')
  await relay.reaches('written', 20_000)
  const stopped = relay.stop()
  await until(() => relay.log.includes('Stopped'))
  await target.writeAll('still here\n')
  expect(await collect(lines(target))).toHaveLength(20_000)
  await target.close()
  expect([await stopped, relay.log.includes('may not have read')]).toEqual([0, false])
})

test('what save stored survives kill -9', async () => {
  const dir = tempDir()
  const first = await start(dir)
  await first.command('pause')
  await first.send('kept\n')
  await first.reaches('received', 1)
  expect(await first.command('save')).toBe('saved 1 lines\n')
  await first.stop('SIGKILL')
  await (await start(dir)).reaches('written', 1)
  expect(read(dir)).toBe('kept\n')
})

test("an over-long line ends only that client's connection, and is logged", async () => {
  const dir = tempDir()
  const relay = await start(dir, { 'max-line': 5 })
  await using good = await relay.connect()
  await relay.send('fine\ntoo long\nnever\n')
  await until(() =>
    /Dropped 127.0.0.1:\d+: the line at byte 5 exceeds --max-line \(5 bytes\)/.test(relay.log),
  )
  await good.writeAll('next!\n')
  await relay.reaches('written', 2)
  expect(read(dir)).toBe('fine\nnext!\n')
})

test('the version 1 spool opens; a damaged one is named and kept; a second relay is refused', async () => {
  const dir = tempDir()
  const spool = 'd'.repeat(120)
  mkdirSync(join(dir, spool))
  const sample = join(import.meta.dirname, '../../samples/spool-v1.bin')
  const damaged = readFileSync(sample).subarray(0, -1)
  writeFileSync(join(dir, spool, 'queue.bin'), damaged)
  const attempt = () => exec(process.execPath, argsOf({ spool, control: 'other' }), { cwd: dir })
  expect(await attempt()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/queue.bin: .* truncated/),
  })
  expect(readFileSync(join(dir, spool, 'queue.bin'))).toEqual(damaged)

  cpSync(sample, join(dir, spool, 'queue.bin'))
  await (await start(dir, { spool })).reaches('written', 3)
  expect(read(dir)).toBe('first line\n\nthird\r\n')
  expect(await attempt()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another relay is using it'),
  })
})

test('a TCP target is tried until it is there, and again after it has closed', async () => {
  const port = await freePort()
  const relay = await start(tempDir(), { out: `tcp://127.0.0.1:${port}` })
  await relay.send('early\n')
  await until(() => relay.log.includes('ECONNREFUSED'))
  await using listener = await listen({ port })
  await using first = await listener.accept()
  expect(await lines(first).next()).toBe('early')
  await first.close()
  await relay.reaches('written', 1)
  await relay.send('later\n')
  await using second = await listener.accept()
  await relay.reaches('written', 2)
  const stopped = relay.stop()
  expect(await collect(lines(second))).toEqual(['later'])
  await second.close().then(() => stopped)
})

test('a full disk is logged, and the lines are saved', async () => {
  skipIf(isWindows || !existsSync('/dev/full'), 'it needs /dev/full')
  const relay = await start(tempDir(), { out: '/dev/full' })
  await relay.send('a\nb\n')
  await until(() => relay.log.includes('ENOSPC'))
  await relay.reaches('received', 2)
  expect([await relay.stop(), relay.log]).toEqual([
    0,
    expect.stringContaining('0 written, 2 saved'),
  ])
})

test('standard output that closes ends the relay, with its lines saved', async () => {
  const relay = await start(tempDir(), { out: '-' })
  await relay.send('seen\n')
  expect(await lines(relay.child.stdout).next()).toBe('seen')
  relay.child.stdout.destroy()
  await relay.send('unseen\n')
  expect([await relay.stop(null), relay.log]).toEqual([
    1,
    expect.stringMatching(/1 written, 1 saved\n.*EPIPE/),
  ])
})

describe.skipIf(!hasTool('redis-server'))('through Redis', () => {
  test('two relays feed two writers, one of which restarts, and each line arrives once', async () => {
    const redis = await startRedis('--requirepass', 'hunter2')
    const url = `redis://:hunter2@127.0.0.1:${redis.port}/logs`
    const dirs = [tempDir(), tempDir()]
    const feeders = await Promise.all([0, 1].map(() => start(tempDir(), { out: url })))
    const paused = await start(dirs[0], { listen: url, 'queue-size': 1000 })
    await paused.command('pause')
    const all = range(4000).map(String)
    await Promise.all(
      feeders.map((feeder, i) => feeder.send(all.slice(i * 2000, i * 2000 + 2000).join('\n'))),
    )
    await paused.reaches('queuedBytes', 990)
    await paused.stop()
    await Promise.all(dirs.map((dir) => start(dir, { listen: url })))
    const written = () =>
      dirs
        .map((dir) => read(dir))
        .join('')
        .split('\n')
        .slice(0, -1)
    await until(
      () => written().length >= 4000 && redis.cli('AUTH hunter2\nXLEN x:{logs}:stream') === 'OK\n0',
    )
    expect(written().sort()).toEqual(all.sort())
    expect(paused.log).not.toContain('hunter2')
  })
})
