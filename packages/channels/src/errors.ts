import { CancelledError } from '@x/scheduler'

/** A send found the channel closed, or a receive found it closed and drained. */
export class ChannelClosedError extends Error {
  override readonly name = 'ChannelClosedError'
  readonly code = 'ERR_CHANNEL_CLOSED'
  /** The values that a send hands back. Empty for a receive. */
  readonly unsent: readonly unknown[]

  /** @param cause The error that the channel was closed with, if any. */
  constructor(action: 'send' | 'receive', unsent: readonly unknown[] = [], cause?: unknown) {
    super(`Cannot ${action}: the channel is closed`, cause === undefined ? undefined : { cause })
    this.unsent = unsent
  }

  /** The value that a send hands back: the first of `unsent`. */
  get value(): unknown {
    return this.unsent[0]
  }
}

/** A subscriber of a broadcast with `slow: 'disconnect'` had no room for a value. */
export class SubscriberTooSlowError extends Error {
  override readonly name = 'SubscriberTooSlowError'
  readonly code = 'ERR_SUBSCRIBER_TOO_SLOW'

  /** @param what The broadcast, as in `broadcast "prices"`. */
  constructor(what: string, capacity: number) {
    super(
      `Cannot receive from ${what}: this subscriber was disconnected, since ${capacity + 1} unread values would exceed capacity (${capacity})`,
    )
  }
}

/** Such an error tells of another channel's end, and of this one's failure. */
const passedToClose = /* @__PURE__ */ new WeakSet<ChannelClosedError>()

/** What a receive throws at the end of a channel that was closed with `error`, or without one. */
export function endOf(error: unknown): unknown {
  if (error instanceof ChannelClosedError) passedToClose.add(error)
  return error === undefined ? new ChannelClosedError('receive') : error
}

/** Whether a receive threw this at the end of a channel that was closed without an error. */
export function isEnd(error: unknown): boolean {
  return error instanceof ChannelClosedError && !passedToClose.has(error)
}

/** A task's `CancelledError` is shared by all its waits, so a batch needs one of its own. */
export function withUnsent(error: unknown, unsent: readonly unknown[]): unknown {
  if (error instanceof ChannelClosedError)
    return new ChannelClosedError('send', unsent, error.cause)
  if (error instanceof CancelledError)
    return Object.assign(new CancelledError(error.cause), { unsent })
  return error instanceof Error ? Object.assign(error, { unsent }) : error
}
