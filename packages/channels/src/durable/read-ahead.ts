// A durable channel's iterator acknowledges a message when it is asked for the next. That is too
// early if whoever asks has only passed the message on. These are the ways of noticing that.
import { readersAhead, warnOnce } from '@x/internal'
import { currentTask } from '@x/scheduler'

export function warnOfReadAhead(reader: string): void {
  warnOnce(
    'X_EARLY_ACK',
    `${reader} asks a durable channel for the next message before the last one is done. That ` +
      'acknowledges it, so a crash or a stop loses it. Give the channel itself to forEach, map or ' +
      'mapStream, or use claim() and ack().',
  )
}

/** For an iterator's first `next`: warns if one of our adapters is behind it, at any distance. */
export function checkTask(): void {
  const task = currentTask()
  const reader = task && readersAhead().get(task)
  if (reader) warnOfReadAhead(reader)
}

/** Warns if Node's streams have called `method`, as `Readable.from` and `pipeline` do. */
export function checkCaller(method: () => unknown): void {
  const trace: { stack?: unknown } = {}
  Error.captureStackTrace(trace, method)
  const caller = String(trace.stack).split('\n', 2)[1]
  if (caller && /node:internal\/(web)?streams\//.test(caller)) warnOfReadAhead('A stream')
}
