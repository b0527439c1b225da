// Opens both kinds of durable channel alike, for the suites that each must pass.
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { describe, onTestFinished } from 'vitest'
import { hasTool, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'

const PLACES = {
  async disk() {
    const dir = tempDir()
    return (options) => diskChannel({ dir, ...options })
  },
  async redis() {
    const { url } = await startRedis()
    return (options) => redisChannel({ url, name: 'jobs', ...options })
  },
}

/**
 * Defines a suite once for each store. `newStore(options)` makes an empty one, and gives the
 * function that opens it.
 */
export function onEachStore(suite) {
  for (const [kind, newPlace] of Object.entries(PLACES)) {
    async function newStore(options) {
      const openPlace = await newPlace()
      return async () => {
        const jobs = await openPlace({ codec: jsonCodec(), ...options })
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
