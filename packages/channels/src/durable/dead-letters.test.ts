import { diskChannel } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { describe, expect, onTestFinished, test } from 'vitest'
import { hasTool, range, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'

const codec = { encode: (n) => Uint8Array.of(n >> 8, n), decode: ([high, low]) => high * 256 + low }

/** Each holds four values. */
const KINDS = {
  disk: (options) => diskChannel({ dir: tempDir(), maxBytes: 128 + 4 * 26, ...options }),
  redis: async (options) =>
    redisChannel({ url: (await startRedis()).url, name: 'jobs', capacity: 4, ...options }),
}

for (const [kind, open] of Object.entries(KINDS)) {
  /** A channel whose dead letters are the numbers up to `count`. */
  async function withLetters(count) {
    const jobs = await open({ codec, maxDeliveries: 1 })
    onTestFinished(() => jobs.disconnect())
    for (const i of range(count)) {
      await jobs.send(i)
      await (await jobs.claim()).retry()
    }
    await jobs.send(999)
    await jobs.receive()
    return [jobs, (await jobs.deadLetters(Infinity)).map(({ id }) => id)]
  }

  describe.skipIf(kind === 'redis' && !hasTool('redis-server'))(kind, () => {
    test('dead letters are sent again or deleted by id, each once', async () => {
      const [jobs, ids] = await withLetters(4)
      const twice = range(2).map(() => jobs.resendDeadLetters([ids[2], 'unknown', ids[2]]))
      expect((await Promise.all(twice)).sort()).toEqual([0, 1])
      expect(await jobs.deleteDeadLetters([ids[0], ids[2], ids[3]])).toBe(2)
      expect(await jobs.claim()).toMatchObject({ value: 2, attempt: 1 })
      expect((await jobs.deadLetters(9)).map(({ id }) => id)).toEqual([ids[1]])
      await expect(jobs.deleteDeadLetters(ids[1])).rejects.toThrow('ids must be an array')
    })

    test('resending waits for room, and a closed channel leaves the letters', async () => {
      const [jobs, ids] = await withLetters(10)
      const resent = jobs.resendDeadLetters(ids.slice(0, 9)).finally(() => jobs.close())
      const counts = []
      const values = []
      for await (const value of jobs) {
        values.push(value)
        counts.push(await jobs.count())
      }
      expect([await resent, values, Math.max(...counts) < 6]).toEqual([9, range(9), true])
      await expect(jobs.resendDeadLetters(ids)).rejects.toThrow('the channel is closed')
      expect(await jobs.deadLetters(9)).toHaveLength(1)
    })
  })
}
