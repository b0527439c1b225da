// What each call puts on the disk before it resolves, and what it spares itself.
import fs from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { failure, range } from '#test-support'
import { drain, open, store } from './channel.fixture.mjs'
import { only, watchDisk } from './watched-disk.fixture.mjs'

const DAY = 86_400_000
const CHANGES = /^(write|sync|truncate|unlink)/

test('each file begins with the lowest format version that describes it', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir)
  const headers = (...endings) =>
    endings.map((one) => fs.readFileSync(disk.files(one)[0]).toString('latin1', 0, 8))
  await jobs.sendMany([0, 1])
  await (await jobs.claim()).bury()
  expect(headers('.log', '.letter', 'state-a')).toEqual(Array(3).fill('XDCH\x01\x00\xfe\xff'))
  await jobs.send(2, { delay: DAY })
  // The two state files are written in turn.
  await jobs.sync()
  expect(headers('.delayed', 'delayed-a', 'state-a')).toEqual(Array(3).fill('XDCH\x02\x00\xfd\xff'))
})

describe('syncs', () => {
  test('a send syncs its file once, and the folder only for a new file', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    const send = async () => only(await disk.callsOf(() => jobs.send(0)), CHANGES)
    expect(await send()).toEqual(['write log', 'sync log', 'sync folder', 'write state'])
    expect(await send()).toEqual(['write log', 'sync log', 'write state'])
  })

  test('with sync: false, sync() syncs each file that has changed, once', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false, maxBytes: 3300 })
    const syncsOf = async (action) => only(await disk.callsOf(action), /^sync/)
    expect(await syncsOf(() => jobs.sendMany(range(15)))).toEqual([])
    const all = ['sync log', 'sync log', 'sync folder', 'sync state']
    expect(await syncsOf(() => jobs.sync())).toEqual(all)
    expect(await syncsOf(() => jobs.sync())).toEqual(['sync state'])
    await jobs.send(15)
    // The newest file is open already.
    disk.fail('open log', 'EMFILE')
    expect(await syncsOf(() => jobs.sync())).toEqual(['sync log', 'sync state'])
  })

  test.each(['sync', 'disconnect'])('%s() covers both logs and their states', async (method) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false })
    await jobs.send(0, { delay: 1 })
    await jobs.claim()
    await jobs.send(1)
    const synced = only(await disk.callsOf(() => jobs[method]()), /^sync (?!folder)/)
    const kinds = ['delayed', 'delayed-state', 'log', 'marks', 'state']
    expect(synced.sort()).toEqual(kinds.map((kind) => `sync ${kind}`))
  })

  test('opening syncs what a killed process may have left in the cache', async () => {
    const disk = watchDisk()
    await store(disk.dir, range(3))
    const calls = await disk.callsOf(() => open(disk.dir))
    expect(only(calls, /^sync (?!other)/)).toEqual(['sync log', 'sync folder', 'sync state'])
  })

  test('the state is synced before a file is deleted, and not at other acknowledgements', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(15)))
    expect(only(await disk.callsOf(() => jobs.receiveMany(9)), /^(sync|unlink)/)).toEqual([])
    const calls = await disk.callsOf(() => jobs.receive())
    expect(only(calls, /^(sync|unlink)/)).toEqual(['sync state', 'unlink log'])
  })

  test('a state file is not written again until the other is synced, also after a kill', async () => {
    const disk = watchDisk()
    const written = []
    disk.before('write state', (path) => written.push(path.at(-1)))
    const jobs = await open(disk.dir)
    for (const _ of range(2)) {
      await jobs.sync()
      const synced = written.splice(0).at(-1)
      for (const n of range(2)) await jobs.send(n)
      const other = synced === 'a' ? 'b' : 'a'
      expect(written.splice(0)).toEqual([other, other])
      await open(disk.afterKill())
      expect(written).toEqual([other, synced])
    }
  })

  test('a letter is synced, with its name, before its message is given up', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(2)))
    const calls = await disk.callsOf(async () => (await jobs.claim()).bury())
    expect(only(calls, /^(sync|rename|write state)/).slice(1)).toEqual([
      'sync folder',
      'sync draft',
      'rename draft',
      'sync dead',
      'write state',
    ])
  })

  test('with sync: false, a resent letter is deleted only once its message is synced', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false })
    await jobs.sendMany([0, 1])
    await (await jobs.claim()).bury()
    const calls = await disk.callsOf(() => jobs.resendDeadLetters(['0']))
    expect(only(calls, /^(sync log|unlink)/)).toEqual(['sync log', 'unlink letter'])
  })

  test('with sync: false, a delayed retry is synced, and a delayed send is not', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(2)), { sync: false })
    // The first delay makes earlier releases refuse the folder, and adds a state of its own.
    const first = await disk.callsOf(() => jobs.send(2, { delay: DAY }))
    expect(only(first, /^sync/)).toEqual(['sync state', 'sync delayed-state', 'sync folder'])
    expect(only(await disk.callsOf(() => jobs.send(3, { delay: DAY })), /^sync/)).toEqual([])
    const retry = await disk.callsOf(async () => (await jobs.claim()).retry({ delay: DAY }))
    expect(only(retry, /^sync/)).toEqual(['sync delayed', 'sync folder'])
    await jobs.disconnect()
    const again = await open(disk.dir, { sync: false })
    expect(only(await disk.callsOf(() => again.send(4, { delay: DAY })), /^sync/)).toEqual([])
  })
})

describe('the state', () => {
  test.each([
    ['claim', 0],
    ['ack', 0],
    ['retry', 0],
    ['claim', 1],
    ['ack', 1],
    ['bury', 1],
  ])('is written before %s resolves (delay %i)', async (step, delay) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    await jobs.sendMany([0, 1], { delay })
    const delivery = await jobs.claim()
    await disk.quiet()
    const release = disk.hold(delay ? 'write marks' : 'write state')
    const done = step === 'claim' ? jobs.claim() : delivery[step]()
    expect(await disk.isWaiting(done)).toBe(true)
    release()
    await done
  })

  test('has the last acknowledgement of a loop before that ends', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, [0]))
    await jobs.close()
    const loop = jobs.values()
    await loop.next()
    const release = disk.hold('write state')
    const end = loop.next()
    expect(await disk.isWaiting(end)).toBe(true)
    release()
    expect((await end).done).toBe(true)
  })

  test('is written once for verdicts that come together, and not for a repeated one', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(9)))
    const deliveries = await jobs.claimMany(8)
    const ackAll = () => Promise.all(deliveries.map(({ ack }) => ack()))
    expect(await disk.callsOf(ackAll)).toEqual(['write state'])
    expect(await disk.callsOf(ackAll)).toEqual([])
  })

  test.each([
    ['in order', range(200)],
    ['backwards', range(200).reverse()],
    ['in pairs that are swapped', range(200).map((n) => n ^ 1)],
  ])('stays small while 200 messages are retried %s', async (_, order) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    await jobs.sendMany(range(200))
    const deliveries = await jobs.claimMany(200)
    await Promise.all(order.map((n) => deliveries[n].release()))
    expect(fs.statSync(join(disk.dir, 'state-b')).size).toBe(24 + 16 + 24)
    expect(await drain(jobs)).toEqual(range(200))
  })

  test('that cannot be written is reported once for each spell, and keeps the files', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(15)))
    const mend = disk.fail('write state')
    for (const _ of range(11)) await jobs.receive()
    await disk.quiet()
    expect([jobs.errors.length, disk.files('.log').length]).toEqual([1, 2])
    mend()
    await jobs.receive()
    await disk.quiet()
    expect(disk.files('.log')).toHaveLength(1)
    disk.failOnce('write state')
    await jobs.receive()
    expect(jobs.errors).toHaveLength(2)
  })

  test('that finds no room does not keep the files, since nothing else would make any', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(15)))
    disk.fail('write state', 'ENOSPC')
    await jobs.receiveMany(10)
    await disk.quiet()
    expect(disk.files('.log')).toHaveLength(1)
  })
})

describe('reads', () => {
  test.each([
    [64, 20, false],
    [65, 20, true],
    [4, 500_000, false],
    [5, 500_000, true],
  ])('behind %i sends of %i bytes, a receiver needs the disk: %s', async (count, size, reads) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { codec: undefined })
    for (const n of range(count)) await jobs.send(new Uint8Array(size).fill(n))
    const got = []
    const calls = await disk.callsOf(async () => got.push(...(await drain(jobs))))
    expect(got.map((one) => [one.length, one.at(-1)])).toEqual(range(count).map((n) => [size, n]))
    expect(calls.includes('read log')).toBe(reads)
  })

  test('a batch of recent messages takes about a megabyte at most', async () => {
    const jobs = await open(watchDisk().dir, { codec: undefined })
    for (const _ of range(4)) await jobs.send(new Uint8Array(500_000))
    expect(await jobs.receiveMany(9)).toHaveLength(2)
  })

  test('receivers that ask together share one read', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(5)))
    const calls = await disk.callsOf(() => Promise.all(range(5).map(() => jobs.claim())))
    expect(only(calls, /^read/)).toEqual(['read log'])
  })

  test('that fail cost only their call', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(2)))
    for (const call of [() => jobs.receive(), () => jobs.browse().next()]) {
      disk.failOnce('read log')
      expect((await failure(call())).message).toBe(`Cannot read ${disk.dir}: EIO`)
    }
    expect([await drain(jobs), jobs.errors]).toEqual([range(2), []])
  })
})
