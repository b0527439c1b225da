// A thread may be sent calls ahead of time. Each has a slot in shared memory that holds its id. The
// thread starts a call by swapping the id for STARTED, and the pool takes it back by swapping it
// for TAKEN_BACK. Exactly one of them wins, so no call runs twice or after it was cancelled.
// Sending ahead thus costs neither exact cancellation nor the balance between threads.
import type { MessagePort, Transferable } from 'node:worker_threads'

export const STARTED = -1
export const TAKEN_BACK = 0
/** The most calls that one thread has been sent and has not answered. */
export const SLOTS = 64

export interface ThreadData {
  module: string
  /** Carries requests and replies. */
  port: MessagePort
  /** Carries the failures of the module's own tasks. */
  errors: MessagePort
  slots: Int32Array
}

/** A call, the id of the running call that is to be cancelled, or the request to end. */
export type Request = Call | number | 'stop'
export type Call = [id: number, name: string, args: unknown[]]

/**
 * Every call gets one reply, in order. `quick` says that sending calls ahead would pay.
 * `unloadable` is an error of the module, which that thread will never be able to load.
 */
export type Reply = [
  id: number,
  status: 'ok' | 'error' | 'unloadable' | 'skipped',
  value: unknown,
  quick: boolean,
]

const LAST_ID = 2 ** 30

/** Ids have no gaps, so each side can tell whose message it was that it could not read. */
export function nextId(id: number): number {
  return (id % LAST_ID) + 1
}

/** A message can be sent and yet be unreadable: one nested too deeply for the reader's stack, say. */
export function unreadable(what: string, cause: unknown): Error {
  const why = cause instanceof Error ? cause.message : String(cause)
  return new DOMException(`Cannot receive ${what}: ${why}`, { name: 'DataCloneError', cause })
}

export const TRANSFER = Symbol.for('@x/scheduler/transfer')

/** A result of a thread's function, with the buffers to move instead of copy. */
export interface Transfer<T> {
  /** What the caller gets. */
  readonly value: T
  /** The buffers within `value` that are moved. */
  readonly transferList: readonly Transferable[]
}

/**
 * Return this from a function that runs in a thread pool, to move buffers to the caller.
 *
 * @example
 * ```ts
 * import { transfer } from '@x/scheduler'
 *
 * // In the module of a thread pool:
 * export function render(size: number) {
 *   const pixels = new Uint8Array(size)
 *   return transfer(pixels, [pixels.buffer])
 * }
 * ```
 */
export function transfer<T>(value: T, transferList: readonly Transferable[]): Transfer<T> {
  const result = { value, transferList, [TRANSFER]: true }
  return result
}
