// Long runs that check results and memory under load and faults.
// Usage: npm run soak -- [FILTER...] [--tiny]
import { parseArgs } from 'node:util'
import { run } from '@x/scheduler'
import { isInstalled } from '../system.js'
import { cancel } from './cancel.js'
import { delayedOnDisk, delayedOnRedis } from './delayed.js'
import { backlog, killChannel } from './disk.js'
import { redis } from './redis.js'
import { relay } from './relay.js'
import { killRelay, relaySpeed } from './relay-spool.js'
import { scanMemory } from './scan-memory.js'
import { transfer } from './transfer.js'

const SOAKS = {
  'scan-memory': scanMemory,
  transfer,
  relay,
  'relay-speed': relaySpeed,
  'kill-relay': killRelay,
  'kill-channel': killChannel,
  backlog,
  redis,
  'delayed-disk': delayedOnDisk,
  'delayed-redis': delayedOnRedis,
  cancel,
}
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { tiny: { type: 'boolean' } },
})
const chosen = Object.entries(SOAKS).filter(
  ([name]) => positionals.length === 0 || positionals.includes(name),
)
if (chosen.length === 0)
  throw new Error(`No soak matches. They are ${Object.keys(SOAKS).join(', ')}`)

for (const [name, soak] of chosen) {
  if (name.endsWith('redis') && !isInstalled('redis-server'))
    console.log(`${name}: skipped, since redis-server is not installed`)
  else console.log(`${name}: ${await run(() => soak(values.tiny ? 1 / 16 : 1))}`)
}
