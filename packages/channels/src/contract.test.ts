// What holds for every kind of channel, so that one can be swapped for another.
import { ChannelClosedError, channel } from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { threadChannel } from '@x/channels/threads'
import { CancelledError, go, scope, TimeoutError, withTimeout, yieldNow } from '@x/scheduler'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { collect, failure, hasTool, range, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'
import { launchCluster } from '#test-support/redis-groups'

const codec = { encode: (n) => Uint8Array.of(n >> 8, n), decode: ([high, low]) => high * 256 + low }

let [cluster, channels] = [undefined, 0]
afterAll(() => cluster?.remove())

/** Each holds four values. */
const KINDS = {
  local: async () => channel(4),
  thread: async () => threadChannel({ size: 64, codec }),
  async disk() {
    const opened = await diskChannel({ dir: tempDir(), maxBytes: 128 + 4 * 26, codec })
    onTestFinished(() => opened.disconnect())
    return opened
  },
  async redis() {
    const opened = await redisChannel({
      url: (await startRedis()).url,
      name: 'contract',
      capacity: 4,
      codec,
    })
    onTestFinished(() => opened.disconnect())
    return opened
  },
  /** The names spread over its three nodes. */
  async 'redis cluster'() {
    cluster ??= await launchCluster()
    const name = `contract ${channels++}`
    const opened = await redisChannel({ url: cluster.nodes[0].url, name, capacity: 4, codec })
    onTestFinished(() => opened.disconnect())
    return opened
  },
}

for (const [kind, open] of Object.entries(KINDS)) {
  describe.skipIf(kind.startsWith('redis') && !hasTool('redis-server'))(kind, () => {
    test('keeps order, singly and in batches, through a full channel', async () => {
      const values = await open()
      const sender = go(async () => {
        await values.send(0)
        await values.sendMany(range(100).slice(1))
        await values.close()
      })
      const first = [await values.receive(), ...(await values.receiveMany(1))]
      const batches = await collect(values.batches(3))
      expect([...first, ...batches.flat()]).toEqual(range(100))
      expect(Math.max(...batches.map(({ length }) => length))).toBeLessThanOrEqual(3)
      await sender
    })

    test('gives each value of many senders to exactly one of many receivers', async () => {
      const values = await open()
      const receivers = range(3).map(() => go(() => collect(values)))
      await scope(() => {
        for (const sender of range(3)) {
          go(async () => {
            for (const i of range(50)) await values.send(sender * 50 + i)
          })
        }
      })
      await values.close()
      expect((await Promise.all(receivers)).flat().sort((a, b) => a - b)).toEqual(range(150))
    })

    test('a cancelled receive takes nothing, and a cancelled send sends nothing', async () => {
      const values = await open()
      await expect(withTimeout(5, () => values.receive())).rejects.toThrow(TimeoutError)
      await expect(withTimeout(5, () => collect(values))).rejects.toThrow(TimeoutError)
      await values.sendMany([1, 2, 3])
      const signal = AbortSignal.abort()
      await expect(values.send(9, { signal })).rejects.toThrow(CancelledError)
      await expect(values.receive({ signal })).rejects.toThrow(CancelledError)
      const controller = new AbortController()
      const batch = failure(values.sendMany([4, 5, 6], controller))
      await yieldNow()
      controller.abort()
      expect(await batch).toMatchObject({ name: 'AbortError', unsent: [5, 6] })
      await values.close()
      expect(await collect(values)).toEqual([1, 2, 3, 4])
    })

    test('close hands pending and later sends back, and lets receivers drain', async () => {
      const values = await open()
      await values.sendMany([1, 2, 3, 4])
      const pending = [failure(values.send(5)), failure(values.sendMany([6, 7]))]
      await yieldNow()
      await values.close()
      await values.close(new Error('too late'))
      expect(await Promise.all([...pending, failure(values.send(8))])).toMatchObject([
        { value: 5 },
        { unsent: [6, 7] },
        { value: 8, code: 'ERR_CHANNEL_CLOSED' },
      ])
      expect(await collect(values)).toEqual([1, 2, 3, 4])
      await expect(values.receive()).rejects.toThrow(ChannelClosedError)
    })

    test('close wakes a waiting receiver, and its error comes after the values', async () => {
      const values = await open()
      await values.send(1)
      const seen = []
      const loop = failure(
        (async () => {
          for await (const value of values) seen.push(value)
        })(),
      )
      await values.close(Object.assign(new Error('broken'), { code: 'E_BROKEN' }))
      expect([await loop, seen]).toMatchObject([{ message: 'broken', code: 'E_BROKEN' }, [1]])
    })

    test('a waiting sendMany does not mind its array being reused, and a timeout keeps unsent', async () => {
      const values = await open()
      const batch = range(6)
      const sent = values.sendMany(batch)
      batch.length = 0
      expect([await values.receive(), await values.receive(), await sent]).toEqual([
        0,
        1,
        undefined,
      ])
      expect(await failure(withTimeout(1, () => values.sendMany([6, 7])))).toMatchObject({
        code: 'ERR_TIMEOUT',
        unsent: [6, 7],
      })
      await values.close()
      expect(await collect(values)).toEqual([2, 3, 4, 5])
    })

    test('an iterator that is ended while it waits takes nothing', async () => {
      const values = await open()
      for (const loop of [values.values(), values.batches(2)]) {
        const pending = loop.next()
        await loop.return()
        await values.send(1)
        expect([(await pending).done, await values.receive()]).toEqual([true, 1])
      }
    })

    test('leaving a loop takes nothing extra, and leaves the channel open', async () => {
      const values = await open()
      await values.sendMany([1, 2, 3])
      for await (const value of values) if (value === 2) break
      await values.send(4)
      await values.close()
      // A durable channel does not acknowledge the value that the loop was left on.
      expect(await collect(values)).toEqual('claim' in values ? [2, 3, 4] : [3, 4])
    })
  })
}
