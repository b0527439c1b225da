// Prints how long takes wait behind a suspect. The package keeps its own timers from fake clocks,
// so this process puts a clock in their place before it loads the package.
import fs from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import timers from 'node:timers'

const pending = new Set()
let now = 0
timers.setTimeout = (fire, ms) => {
  const timer = { fire, at: now + ms, unref: () => timer }
  pending.add(timer)
  return timer
}
timers.clearTimeout = (timer) => pending.delete(timer)
syncBuiltinESMExports()
const { diskChannel } = await import('@x/channels/disk')

const turn = () => new Promise(setImmediate)
const root = process.argv[2]
const open = (name) => diskChannel({ dir: join(root, name), maxDeliveries: 2, sync: false })

/** A copy of a folder whose messages are held is what a crash leaves. */
async function afterCrash(name) {
  const isData = (path) => !fs.statSync(path).isSocket() && !/lock/.test(path.slice(root.length))
  fs.cpSync(join(root, 'crashed'), join(root, name), { recursive: true, filter: isData })
  return await open(name)
}

function fire(timer) {
  pending.delete(timer)
  now = timer.at
  timer.fire()
}

/** Fires the next timer, once there is one. */
async function step() {
  while (pending.size === 0) await turn()
  fire([...pending][0])
}

/** Moves the clock until one more message is held, and gives how far. */
async function waitForOneMore(jobs, held) {
  const start = now
  for (;;) {
    const [timer] = pending
    await turn()
    if ((await jobs.stats()).held > held) return now - start
    if (pending.has(timer)) fire(timer)
  }
}

async function timeOfClaim(jobs, taken) {
  const claim = jobs.claim()
  const ms = await waitForOneMore(jobs, taken.length)
  taken.push(await claim)
  return ms
}

/** Begins a claim, and gives the function that cancels it. */
function poll(jobs) {
  const stop = new AbortController()
  const claim = jobs.claim({ signal: stop.signal }).catch(() => {})
  return () => {
    stop.abort()
    return claim
  }
}

const SCENES = {
  async gathering(jobs, taken) {
    const waits = []
    for (let i = 0; i < 11; i++) waits.push(await timeOfClaim(jobs, taken))
    await Promise.all(taken.splice(0).map((delivery) => delivery.ack()))
    return [...waits, await timeOfClaim(jobs, taken), await timeOfClaim(jobs, taken)]
  },
  async several(jobs) {
    for (const claim of [jobs.claim(), jobs.claim()]) claim.catch(() => {})
    return [await waitForOneMore(jobs, 1), await waitForOneMore(jobs, 2)]
  },
  async loop(jobs) {
    void jobs.values().next()
    return await waitForOneMore(jobs, 1)
  },
  async progress(jobs, taken) {
    await timeOfClaim(jobs, taken)
    void jobs.claim()
    await step()
    await taken.pop().ack()
    return await waitForOneMore(jobs, 1)
  },
  async 'room for a suspect'(jobs, taken) {
    const claim = jobs.claim()
    await step()
    await taken.pop().ack()
    await claim
    return { timersLeft: pending.size }
  },
  async polling(jobs, taken) {
    const cancel = poll(jobs)
    await step()
    await cancel()
    await step()
    return { timersLeft: pending.size, rest: await timeOfClaim(jobs, taken) }
  },
  async 'progress between polls'(jobs, taken) {
    await timeOfClaim(jobs, taken)
    const cancel = poll(jobs)
    await step()
    await cancel()
    await step()
    await taken.pop().ack()
    return await timeOfClaim(jobs, taken)
  },
  async 'a turn that nobody took'(jobs, taken) {
    await timeOfClaim(jobs, taken)
    const cancel = poll(jobs)
    await step()
    await step()
    fire([...pending][0])
    await cancel()
    await taken.pop().ack()
    return await timeOfClaim(jobs, taken)
  },
}

const crashed = await open('crashed')
await crashed.sendMany(Array(20).fill(new Uint8Array(1)))
const [first] = await crashed.claimMany(20)
const results = {}
for (const [name, scene] of Object.entries(SCENES)) {
  const jobs = await afterCrash(name)
  results[name] = await scene(jobs, [await jobs.claim()])
  await jobs.disconnect()
  results.timersLeft = (results.timersLeft ?? 0) + pending.size
}
// The first message is now no suspect, and a suspect waits behind it.
await first.retry()
const mixed = await afterCrash('mixed')
results['behind another message'] = await timeOfClaim(mixed, [await mixed.claim()])
await mixed.disconnect()
await crashed.disconnect()
console.log(JSON.stringify(results))
