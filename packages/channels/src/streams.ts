import { currentSignal, go, outsideTask, suspend } from '@x/scheduler'
import { type Channel, type ChannelOptions, channel } from './channel.js'
import type { Receiver, Sender } from './types.js'

/**
 * A channel that a new child task fills from `source`, one value ahead of its capacity. It closes
 * with the source's end or error. Closing it, or cancelling the task, ends the source.
 */
export function channelFrom<T>(
  source: AsyncIterable<T> | Iterable<T>,
  capacity = 1,
  options?: ChannelOptions,
): Channel<T> {
  const values = channel<T>(capacity, options)
  const { next, stop } = open(source)
  const close = values.close.bind(values)
  const pump = async (): Promise<void> => {
    try {
      for (let step = await waitFor(next); !step.done; step = await waitFor(next)) {
        await values.send(step.value)
      }
      close()
    } catch (error) {
      close(error)
      // Not awaited: an async generator answers `return` only after the `next` that is pending.
      if (currentSignal().aborted) stop().catch(() => {})
    }
  }
  const task = go(pump, { name: 'channelFrom' })
  values.close = (error) => {
    close(error)
    task.cancel()
  }
  return values
}

interface Cursor<T> {
  next(): Promise<{ done: true } | { done?: false; value: T }>
  stop(): Promise<unknown>
}

function open<T>(source: AsyncIterable<T> | Iterable<T>): Cursor<T> {
  if (source instanceof ReadableStream) {
    const reader = (source as ReadableStream<T>).getReader()
    return { next: () => reader.read(), stop: () => reader.cancel() }
  }
  const either = source as Partial<AsyncIterable<T> & Iterable<T> & { destroy(): void }> | undefined
  const values = either?.[Symbol.asyncIterator]?.() ?? either?.[Symbol.iterator]?.()
  if (!values) throw new TypeError(`The source must be iterable, got ${typeof source}`)
  return {
    next: async () => values.next(),
    async stop() {
      if (either && 'pipe' in either) either.destroy?.()
      await values.return?.()
    },
  }
}

function waitFor<T>(start: () => Promise<T>): Promise<T> {
  return suspend<T>(
    'the next value of its source',
    (waiter) =>
      void start().then(
        (step) => waiter.resume(step),
        (error) => waiter.fail(error),
      ),
    { external: true },
  )
}

/** A web stream that receives only when it is read. Cancelling it leaves the channel open. */
export function toReadableStream<T>(receiver: Receiver<T>): ReadableStream<T> {
  const stop = new AbortController()
  const values = receiver.values({ signal: stop.signal })
  const pull = async (controller: ReadableStreamDefaultController<T>): Promise<void> => {
    // The stream outlives the task that happens to read it.
    const step = await outsideTask(() => values.next())
    if (step.done) controller.close()
    else controller.enqueue(step.value)
  }
  return new ReadableStream<T>(
    { pull, cancel: (reason) => stop.abort(reason) },
    { highWaterMark: 0 },
  )
}

/** A web stream that sends what is written to it. Closing or aborting it closes the channel. */
export function toWritableStream<T>(sender: Sender<T>): WritableStream<T> {
  return new WritableStream<T>({
    write: (value, controller) =>
      outsideTask(() => sender.send(value, controller as { signal?: AbortSignal })),
    close: () => sender.close(),
    abort: (reason) => sender.close(reason ?? new Error('The stream into the channel was aborted')),
  })
}
