// Who waits at a local channel.
import type { Waiter } from '@x/scheduler'
import type { ChannelClosedError } from './errors.js'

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
