// Who waits at a local channel.
import type { Waiter } from '@x/scheduler'
import type { ChannelClosedError } from './errors.js'
import { DONE } from './iterate.js'

/** Takes a waiter off its list. There is none if the wait ended at once. */
export type Leave = (() => void) | undefined

/** A waiting `next` of an iterator. */
export type Read<T> = Waiter<IteratorResult<T, undefined>>

/** A waiting receive. */
export interface Taker<T> {
  give(value: T): void
  end(error: unknown): void
}

/** A waiting send of `values`, of which those before `next` have gone. */
export interface Giver<T> {
  readonly values: readonly T[]
  next: number
  done(): void
  refuse(error: ChannelClosedError): void
}

export function giverFor<T>(values: readonly T[], waiter: Waiter<void>): Giver<T> {
  return { values, next: 0, done: () => waiter.resume(), refuse: (error) => waiter.fail(error) }
}

/** The reads of one iterator that wait, so that leaving it can end them. */
export class PendingReads<T> {
  readonly #enqueue: (read: Read<T>) => Leave
  /** A single loop has one read at a time, and pays for no set. It may have ended already. */
  #first: Read<T> | undefined
  /** The further reads of loops that share the iterator. */
  #others: Set<Read<T>> | undefined

  /** @param enqueue Makes a read wait at the channel. */
  constructor(enqueue: (read: Read<T>) => Leave) {
    this.#enqueue = enqueue
  }

  readonly register = (read: Read<T>): Leave => {
    const leave = this.#enqueue(read)
    if (!this.#first?.pending) {
      this.#first = read
      return leave
    }
    this.#others ??= new Set()
    this.#others.add(read)
    return () => {
      this.#others?.delete(read)
      leave?.()
    }
  }

  end(): void {
    this.#first?.resume(DONE)
    for (const read of this.#others ?? []) read.resume(DONE)
  }
}
