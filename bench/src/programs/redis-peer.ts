// Usage: redis-peer.js PORT [FIRST COUNT]. With numbers it sends them; without, it receives.
// It prints each number once its send has resolved, or before it is acknowledged.
import { writeSync } from 'node:fs'
import { redisChannel, valueCodec } from '@x/channels/redis'
import { delay } from '@x/scheduler'

const BATCH = 50
const [port, first, count] = process.argv.slice(2).map(Number) as [number, number?, number?]
const options = {
  name: 'soak',
  codec: valueCodec<number>(),
  capacity: 500,
  visibilityTimeout: 2000,
}
await using channel = await redisChannel({ url: `redis://127.0.0.1:${port}`, ...options })
writeSync(2, 'connected\n')

if (first === undefined || count === undefined) {
  for await (const batch of channel.batches(BATCH)) {
    writeSync(1, `${batch.join('\n')}\n`)
    await delay(5)
  }
} else {
  for (let sent = 0; sent < count; sent += BATCH) {
    const batch = Array.from({ length: Math.min(BATCH, count - sent) }, (_, i) => first + sent + i)
    await channel.sendMany(batch)
    writeSync(1, `${batch.join('\n')}\n`)
  }
}
