// Opens both kinds of durable channel alike, for the suites that each must pass.
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { afterAll, describe, onTestFinished } from 'vitest'
import { hasTool, tempDir } from '#test-support'
import { launchRedis } from '#test-support/redis-process'

/** Gives the function that makes an empty place on one server, which its first call starts. */
export function placesOnRedis() {
  let server
  let places = 0
  afterAll(async () => (await server)?.remove())
  return async () => {
    server ??= launchRedis(['--save', ''])
    return { url: (await server).url, name: `jobs ${places++}` }
  }
}

/**
 * Defines a suite once for each store. `newStore(options)` makes an empty one, and gives the
 * function that opens it.
 */
export function onEachStore(suite) {
  const stores = [
    ['disk', diskChannel, () => ({ dir: tempDir() })],
    ['redis', redisChannel, placesOnRedis()],
  ]
  for (const [kind, open, newPlace] of stores) {
    async function newStore(options) {
      const place = await newPlace()
      return async () => {
        const jobs = await open({ ...place, codec: jsonCodec(), ...options })
        onTestFinished(() => jobs.disconnect())
        return jobs
      }
    }
    async function withJobs(values, options) {
      const jobs = await (await newStore(options))()
      await jobs.sendMany(values)
      return jobs
    }
    describe.skipIf(kind === 'redis' && !hasTool('redis-server'))(kind, () =>
      suite({ kind, newStore, withJobs }),
    )
  }
}

export const stats = (counts) => ({ ready: 0, delayed: 0, held: 0, dead: 0, ...counts })
