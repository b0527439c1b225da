import { threadId } from 'node:worker_threads'
import { delay, transfer } from '@x/scheduler'

export const add = (a, b) => a + b
export const id = () => threadId
export const exit = (code) => process.exit(code)
export const uncloneable = () => () => {}
export const count = (flags, index) => Atomics.add(flags, index, 1)

export function crash() {
  setImmediate(() => {
    throw new Error('stray')
  })
  return new Promise(() => {})
}

export function crashLater(flags) {
  setInterval(() => Atomics.load(flags, 1) && crash(), 1)
}

export function fail() {
  const error = new RangeError('no good', { cause: new AggregateError([new TypeError('inner')]) })
  throw Object.assign(error, { name: 'QuotaError', code: 'E_QUOTA', limits: { max: 3 }, fn() {} })
}

export function reverse(bytes) {
  return transfer(bytes.reverse(), [bytes.buffer])
}

/** Sets flag 0, then blocks the thread until flag 1 is set. */
export function block(flags) {
  Atomics.store(flags, 0, 1)
  Atomics.wait(flags, 1, 0)
}

export async function nap(flags) {
  Atomics.store(flags, 0, 1)
  await delay(Infinity).finally(() => Atomics.store(flags, 1, 1))
}

/** Returns, and blocks the thread afterwards. */
export function blockLater(flags) {
  setImmediate(block, flags)
}

/** As `block`, and gives an object that is nested so deeply. Sets flag 2 once it has replied. */
export function blockThenTell(flags, depth) {
  block(flags)
  setImmediate(() => Atomics.store(flags, 2, 1) && Atomics.notify(flags, 2))
  return JSON.parse(`${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`)
}

export function blockThenExit(flags) {
  block(flags)
  process.exit(1)
}
