import { onTestFinished } from 'vitest'
import { launchRedis } from './redis-process.js'

export { freePort } from '../scripts/workspace.js'

/** A Redis server of this test's own. */
export async function startRedis(...settings) {
  const server = await launchRedis(['--save', '', ...settings])
  onTestFinished(server.remove)
  return server
}
