// Usage: redis-peer.js PORT send FIRST COUNT | PORT batches | PORT work
// It prints each number once its send has resolved, or before it is acknowledged.
import assert from 'node:assert/strict'
import { writeSync } from 'node:fs'
import { redisChannel, valueCodec } from '@x/channels/redis'
import { delay } from '@x/scheduler'

interface Job {
  n: number
  /** The soonest that it may arrive. The server has the same clock as its peers here. */
  due: number
}

const BATCH = 50
const BACK_OFF = 20
const [port, role, ...numbers] = process.argv.slice(2)
const options = {
  name: 'soak',
  codec: valueCodec<Job>(),
  capacity: 500,
  visibilityTimeout: 2000,
}
await using channel = await redisChannel({ url: `redis://127.0.0.1:${port}`, ...options })
writeSync(2, 'connected\n')

/** Every third batch is delayed. */
async function send(first: number, count: number): Promise<void> {
  for (let sent = 0; sent < count; sent += BATCH) {
    const wait = (sent / BATCH) % 3 === 0 ? Math.ceil(100 * Math.random()) : 0
    const due = Date.now() + wait
    const length = Math.min(BATCH, count - sent)
    const batch = Array.from({ length }, (_, i) => ({ n: first + sent + i, due }))
    await channel.sendMany(batch, { delay: wait })
    writeSync(1, batch.map(({ n }) => `${n}\n`).join(''))
  }
}

function finish(jobs: Job[]): void {
  const now = Date.now()
  writeSync(1, jobs.map(({ n, due }) => (now < due ? `${n} early\n` : `${n}\n`)).join(''))
}

async function takeBatches(): Promise<void> {
  for await (const batch of channel.batches(BATCH)) {
    finish(batch)
    await delay(5)
  }
}

/** Every tenth job fails at its first attempt. */
function work(): Promise<void> {
  const handler = async (job: Job, { attempt }: { attempt: number }): Promise<void> => {
    if (job.n % 10 === 0 && attempt === 1) throw new Error('first attempt')
    finish([job])
    await delay(5)
  }
  const onError = (): void => void writeSync(2, 'retried\n')
  return channel.work(handler, { concurrency: BATCH, delay: BACK_OFF, onError })
}

if (role === 'send') await send(Number(numbers[0]), Number(numbers[1]))
else if (role === 'work') await work()
else if (role === 'batches') await takeBatches()
else assert.fail(`The role must be send, work or batches, got ${role}`)
