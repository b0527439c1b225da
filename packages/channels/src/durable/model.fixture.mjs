// One life of a process in model.test.ts. It draws what to do from its seed, and notes in a journal
// what has happened, until a fatal job kills it or it has drained the channel.
// Usage: model.fixture.mjs SETTINGS, as JSON
import { appendFileSync } from 'node:fs'
import { ChannelClosedError, merge } from '@x/channels'
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { all, delay, forEach, go, map, mapStream, run, yieldNow } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'

const { store, seed, life, rounds, journal } = JSON.parse(process.argv[2])
const chance = new TestScheduler({ seed: seed * 1000 + life })
const draw = (below) => Math.floor(chance.random() * below)
const pick = (list) => list[draw(list.length)]
const note = (...event) => appendFileSync(journal, `${JSON.stringify(event)}\n`)
const openStore = store.dir ? diskChannel : (await import('@x/channels/redis')).redisChannel
const open = () => openStore({ ...store, codec: jsonCodec() })

class JobFailure extends Error {}

const KINDS = [...Array(22).fill('good'), 'flaky', 'flaky', 'bad', 'fatal']
let made = 0
const newJob = (due) => ({ id: `${life}.${made++}`, kind: pick(KINDS), due })

let onStep = () => {}

async function handle({ id, kind, due }) {
  if (Date.now() < due) note('early', id)
  onStep()
  await pick([yieldNow, () => delay(1), () => delay(3)])()
  if (kind === 'fatal') {
    note('crashed', id)
    process.kill(process.pid, 'SIGKILL')
  }
  if (kind === 'bad' || (kind === 'flaky' && draw(2) === 0)) throw new JobFailure(id)
  note('finished', id)
  onStep()
}

async function handleEach(batch) {
  for (const job of batch) await handle(job)
}

async function decide(delivery) {
  note('attempt', delivery.value.id, delivery.attempt)
  if (draw(8) === 0) return await delivery.release()
  try {
    await handle(delivery.value)
    await delivery.ack()
  } catch (error) {
    if (!(error instanceof JobFailure)) throw error
    await pick([() => delivery.retry(), () => delivery.retry({ delay: draw(20), error })])()
  } finally {
    await delivery[Symbol.asyncDispose]()
  }
}

const several = (loop) => all(Array(1 + draw(5)).fill(loop))
const some = () => ({ concurrency: 1 + draw(6) })
const forever = async (step) => {
  for (;;) await step()
}

/** These acknowledge first, so their jobs count as finished, and none may kill the process. */
const taken = (jobs) => {
  for (const { id } of jobs) note('finished', id)
  onStep()
}

const WAYS = {
  loops: (jobs) =>
    several(async () => {
      for await (const job of jobs) await handle(job)
    }),
  batches: (jobs) =>
    several(async () => {
      for await (const batch of jobs.batches(1 + draw(4))) await handleEach(batch)
    }),
  claim: (jobs) => several(() => forever(async () => decide(await jobs.claim()))),
  claimMany: (jobs) =>
    forever(async () => all((await jobs.claimMany(5)).map((one) => () => decide(one)))),
  work(jobs) {
    const handler = (job, { attempt }) => {
      note('attempt', job.id, attempt)
      return handle(job)
    }
    return jobs.work(handler, { ...some(), delay: 5, grace: pick([1, 5000]), onError() {} })
  },
  forEach: (jobs) => forEach(jobs, handle, some()),
  'forEach of batches': (jobs) => forEach(jobs.batches(3), handleEach, some()),
  map: (jobs) => map(jobs.values(), handle, some()),
  async mapStream(jobs) {
    const options = { ...some(), ordered: draw(2) === 0 }
    for await (const job of mapStream(jobs, (one) => yieldNow().then(() => one), options))
      await handle(job)
  },
  async merge(jobs) {
    for await (const job of merge([jobs])) await handle(job)
  },
  receive: (jobs) => several(() => forever(async () => taken([await jobs.receive()]))),
  receiveMany: (jobs) => forever(async () => taken(await jobs.receiveMany(3))),
}

async function send(jobs) {
  const options = { delay: pick([0, 0, 1 + draw(80)]) }
  const batch = Array.from({ length: 1 + draw(6) }, () => newJob(Date.now() + options.delay))
  try {
    await (batch.length === 1 ? jobs.send(batch[0], options) : jobs.sendMany(batch, options))
    for (const { id, kind } of batch) note('confirmed', id, kind)
  } catch (error) {
    const sent = batch.slice(0, batch.length - (error.unsent ?? batch).length)
    for (const { id, kind } of sent) note('confirmed', id, kind)
    throw error
  }
}

function ignoreExpected(error) {
  const errors = error instanceof AggregateError ? error.errors : [error]
  const isExpected = (one) => one instanceof JobFailure || one.name === 'AbortError'
  if (!errors.every(isExpected)) throw error
}

/** Sends and receives side by side, until a failure or a cancellation at a drawn step. */
async function round(jobs) {
  const way = pick(Object.keys(WAYS))
  note('round', way)
  const stop = new AbortController()
  let stepsLeft = 1 + draw(25)
  onStep = () => {
    if (--stepsLeft === 0) stop.abort()
  }
  const timer = setTimeout(() => stop.abort(), 40)
  const both = () => {
    go(() => send(jobs).then(() => send(jobs)))
    return WAYS[way](jobs)
  }
  await run(both, { signal: stop.signal }).catch(ignoreExpected)
  clearTimeout(timer)
}

let jobs = await open()
for (let left = rounds; left > 0; left--) {
  await round(jobs)
  if (draw(5) > 0) continue
  await jobs.disconnect()
  jobs = await open()
}
// Timing decides which way gets a fatal job. If none has killed the first life, this one does.
if (life === 0) {
  await jobs.send({ id: 'last', kind: 'fatal', due: 0 })
  note('confirmed', 'last', 'fatal')
}
// A hold that was left without a verdict would keep this from ending.
await jobs.close()
await run(() => WAYS.claim(jobs)).catch((error) => {
  const errors = error instanceof AggregateError ? error.errors : [error]
  if (!errors.every((one) => one instanceof ChannelClosedError)) throw error
})
for (const { bytes } of await jobs.deadLetters(Infinity)) {
  note('dead', JSON.parse(Buffer.from(bytes)).id)
}
await jobs.disconnect()
