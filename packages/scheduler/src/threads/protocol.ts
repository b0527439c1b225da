// A thread may be sent calls ahead of time. Each has a slot in shared memory that holds its id. The
// thread starts a call by swapping the id for STARTED, and the pool takes it back by swapping it
// for TAKEN_BACK. Exactly one of them wins, so no call runs twice or after it was cancelled.
import type { MessagePort, Transferable } from 'node:worker_threads'

export const STARTED = -1
export const TAKEN_BACK = 0
/** The most calls that one thread has been sent and has not answered. */
export const SLOTS = 64

export interface ThreadData {
  module: string
  port: MessagePort
  slots: Int32Array
}

/** A call, or the id of the running call that is to be cancelled. */
export type Request = Call | number
export type Call = [id: number, name: string, args: unknown[]]

/** Every call gets one reply, in order. `quick` says that sending calls ahead would pay. */
export type Reply = [status: 'ok' | 'error' | 'skipped', value: unknown, quick: boolean]

export const TRANSFER = Symbol.for('@x/scheduler/transfer')

/** A result of a thread's function, with the buffers to move instead of copy. */
export interface Transfer<T> {
  readonly value: T
  readonly transferList: readonly Transferable[]
}

/** Return this from a function that runs in a thread pool, to move buffers to the caller. */
export function transfer<T>(value: T, transferList: readonly Transferable[]): Transfer<T> {
  const result = { value, transferList, [TRANSFER]: true }
  return result
}
