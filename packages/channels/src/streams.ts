import { addAbortSignal, Stream } from 'node:stream'
import { currentSignal, go, isCancelled, outsideTask, throwIfCancelled } from '@x/scheduler'
import { type Channel, type ChannelOptions, channel } from './channel.js'
import type { Receiver, Sender } from './types.js'

/**
 * A channel that a new child task fills from `source`, one value ahead of its capacity. It closes
 * with the source's end or error. Hold it with `using`: the task, and so its parent, lasts until
 * the source ends, the channel is closed or the task is cancelled.
 */
export function channelFrom<T>(
  source: AsyncIterable<T> | Iterable<T>,
  capacity = 1,
  options?: ChannelOptions,
): Channel<T> {
  const values = channel<T>(capacity, options)
  if (!(Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source))) {
    throw new TypeError(`The source must be iterable, got ${typeof source}`)
  }
  const close = values.close.bind(values)
  const pump = async (): Promise<void> => {
    try {
      for await (const value of interruptible(source, currentSignal())) {
        try {
          await values.send(value)
        } catch {
          // After a `break`, unlike after a throw, an error in the source's clean-up is not dropped.
          break
        }
      }
      throwIfCancelled()
      close()
    } catch (error) {
      // Nobody receives from a closed channel what the source's clean-up threw, so the task does.
      const unheard = values.closed || isCancelled()
      close(error)
      if (unheard) throw error
    }
  }
  const task = go(pump, { name: 'channelFrom' })
  values.close = (error) => {
    close(error)
    task.cancel()
  }
  return values
}

/** A stream that is silent knows nothing of tasks, and has to be told to stop. */
function interruptible<T>(
  source: AsyncIterable<T> | Iterable<T>,
  signal: AbortSignal,
): AsyncIterable<T> | Iterable<T> {
  if (source instanceof ReadableStream)
    return source.pipeThrough(new TransformStream<T, T>(), { signal })
  if (source instanceof Stream) addAbortSignal(signal, source)
  return source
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
