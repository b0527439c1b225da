// Usage: delayed-peer.js fill PLACE COUNT | pass PLACE EMPTY_PLACE COUNT
// A place is a folder, or the URL of a Redis server with the channel's name after a #.
import assert from 'node:assert/strict'
import type { DurableChannel } from '@x/channels'
import { go, run } from '@x/scheduler'
import { times } from '../case.js'
import { median } from '../compare.js'

const DAY = 86_400_000
const BATCH = 100
const ROUNDS = 9

type Channel = DurableChannel<Uint8Array>

async function open(place: string): Promise<Channel> {
  const [url = '', name] = place.split('#')
  if (name === undefined) return (await import('@x/channels/disk')).diskChannel({ dir: place })
  return (await import('@x/channels/redis')).redisChannel({ url, name, capacity: Infinity })
}

const batch = (): Uint8Array[] => times(BATCH, (i) => Buffer.alloc(200, i))

/** The due times lie all over the next thirty days, and not in the order of sending. */
async function fill(place: string, count: number): Promise<void> {
  await using jobs = await open(place)
  const sendBatch = (): Promise<void> =>
    jobs.sendMany(batch(), { delay: DAY * (1 + 29 * Math.random()) })
  for (let sent = 0; sent < count; sent += 10 * BATCH) await Promise.all(times(10, sendBatch))
}

/** The milliseconds in which `count` ready messages are sent, received and acknowledged. */
async function timeReady(jobs: Channel, count: number): Promise<number> {
  const began = performance.now()
  await run(async () => {
    go(async () => {
      for (let sent = 0; sent < count; sent += BATCH) await jobs.sendMany(batch())
    })
    for (let taken = 0; taken < count; ) taken += (await jobs.receiveMany(BATCH)).length
  })
  return performance.now() - began
}

async function pass(place: string, emptyPlace: string, count: number): Promise<void> {
  await using empty = await open(emptyPlace)
  const began = performance.now()
  await using full = await open(place)
  const { delayed } = await full.stats()
  const openMs = Math.round(performance.now() - began)
  const openMb = Math.round(process.memoryUsage.rss() / 1e6)
  const shares: number[] = []
  for (let round = 0; round <= ROUNDS; round++) {
    const sides = round % 2 === 0 ? [empty, full] : [full, empty]
    const ms = new Map<Channel, number>()
    for (const jobs of sides) ms.set(jobs, await timeReady(jobs, count))
    // The first round warms up.
    if (round > 0) shares.push((ms.get(empty) as number) / (ms.get(full) as number))
  }
  assert.equal(await full.count(), delayed)
  console.log(JSON.stringify({ delayed, openMs, openMb, share: median(shares) }))
}

const [job, place = '', ...rest] = process.argv.slice(2)
if (job === 'fill') await fill(place, Number(rest[0]))
else await pass(place, rest[0] ?? '', Number(rest[1]))
