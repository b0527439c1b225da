import { AsyncResource } from 'node:async_hooks'
import { addAbortSignal, Stream } from 'node:stream'
import { checkKeys, hasClaims, readersAhead } from '@x/internal'
import {
  currentSignal,
  currentTask,
  go,
  isCancelled,
  outsideTask,
  suspend,
  type Task,
  throwIfCancelled,
  type Waiter,
} from '@x/scheduler'
import type { Channel, ChannelOptions } from './channel.js'
import { warnOfReadAhead } from './durable/read-ahead.js'
import { isEnd } from './errors.js'
import { LocalChannel } from './local-channel.js'
import { CHANNEL } from './options.js'
import type { Outcome } from './select.js'
import { isLocal, type LocalReceiver, type Receiver, type Sender } from './types.js'
import { UnheardFailure } from './unheard-failure.js'

/** A channel that a task fills from a source, until the source ends or the channel is closed. */
class FilledChannel<T> extends LocalChannel<T> {
  #task: Task | undefined
  #failure: UnheardFailure | undefined

  fillFrom(source: AsyncIterable<T> | Iterable<T>): void {
    const ownersSignal = AsyncResource.bind(currentSignal)
    this.#task = go(() => this.#pump(source, ownersSignal), { name: 'channelFrom' })
  }

  // A function of its own, so that it can be passed on without the channel.
  override close = (error?: unknown): void => {
    if (isCancelled()) this.#failure?.warn()
    else this.#failure?.settle()
    super.close(error)
    this.#task?.cancel()
  }

  protected override onEndHeard(): void {
    this.#failure?.settle()
  }

  async #pump(
    source: AsyncIterable<T> | Iterable<T>,
    ownersSignal: () => AbortSignal,
  ): Promise<void> {
    readersAhead().set(currentTask() as Task, 'channelFrom')
    try {
      for await (const value of interruptible(source, currentSignal())) {
        try {
          await this.send(value)
        } catch {
          // After a `break`, unlike after a throw, an error in the source's clean-up is not dropped.
          break
        }
      }
      throwIfCancelled()
      super.close()
    } catch (error) {
      // Nobody receives from a closed channel what the source's clean-up threw, so the task does.
      const goesToParent = this.closed || isCancelled()
      if (!goesToParent) this.#failure = new UnheardFailure(error)
      super.close(error ?? new Error(`The source of channelFrom threw ${error}`))
      if (goesToParent) throw error
      this.#failure?.warnOnAbort(ownersSignal())
    }
  }
}

/**
 * A channel that a new child task fills from `source`, one value ahead of its capacity. It closes
 * with the source's end or error. Hold it with `using`: the task, and so its parent, lasts until
 * the source ends, the channel is closed or the task is cancelled.
 *
 * @example
 * ```ts
 * import { channelFrom } from '@x/channels'
 *
 * using numbers = channelFrom([1, 2, 3], 2)
 * console.log(await numbers.receive()) // => 1
 * ```
 */
export function channelFrom<T>(
  source: AsyncIterable<T> | Iterable<T>,
  capacity = 1,
  options?: ChannelOptions,
): Channel<T> {
  checkKeys('channelFrom', options, CHANNEL)
  const values = new FilledChannel<T>(capacity, options)
  if (!(Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source))) {
    throw new TypeError(`The source must be iterable, got ${typeof source}`)
  }
  values.fillFrom(source)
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

type Controller<T> = ReadableStreamDefaultController<T>

/** Enqueues a value in the tick in which it leaves the channel, so no `cancel` comes between. */
function pullAtOnce<T>(
  receiver: LocalReceiver<T>,
  controller: Controller<T>,
  signal: AbortSignal,
): Promise<void> {
  const arrival = receiver.onReceive(
    (value) => controller.enqueue(value),
    (error) => (isEnd(error) ? controller.close() : controller.error(error)),
  )
  const register = (waiter: Waiter<void>): (() => void) | undefined => {
    const commit = (outcome: Outcome<void>): void => {
      try {
        waiter.resume(outcome())
      } catch (error) {
        waiter.fail(error)
      }
    }
    const outcome = arrival.attempt()
    if (outcome) return void commit(outcome)
    return arrival.register({ pending: true, resume: commit, fail: (error) => waiter.fail(error) })
  }
  return suspend(arrival.what, register, { signal, external: arrival.external })
}

/**
 * A web stream that receives only when it is read. Cancelling it leaves the channel open.
 *
 * @example
 * ```ts
 * import { channelFrom, toReadableStream } from '@x/channels'
 *
 * const stream = toReadableStream(channelFrom(['a']))
 * console.log((await stream.getReader().read()).value) // => a
 * ```
 */
export function toReadableStream<T>(receiver: Receiver<T>): ReadableStream<T> {
  if (hasClaims(receiver)) warnOfReadAhead('toReadableStream')
  const stop = new AbortController()
  const values = receiver.values({ signal: stop.signal })
  const pull = async (controller: Controller<T>): Promise<void> => {
    if (isLocal(receiver)) return await pullAtOnce(receiver, controller, stop.signal)
    const step = await values.next()
    if (step.done) controller.close()
    else controller.enqueue(step.value)
  }
  const cancel = async (reason: unknown): Promise<void> => {
    stop.abort(reason)
    // A durable channel takes back the message that it has given last.
    await values.return?.()
  }
  // The stream outlives the task that happens to read it.
  return new ReadableStream<T>(
    { pull: (controller) => outsideTask(() => pull(controller)), cancel },
    { highWaterMark: 0 },
  )
}

/**
 * A web stream that sends what is written to it. Closing or aborting it closes the channel.
 *
 * @example
 * ```ts
 * import { channel, toWritableStream } from '@x/channels'
 *
 * const words = channel<string>()
 * await toWritableStream(words).getWriter().write('a')
 * console.log(await words.receive()) // => a
 * ```
 */
export function toWritableStream<T>(sender: Sender<T>): WritableStream<T> {
  return new WritableStream<T>({
    write: (value, controller) =>
      outsideTask(() =>
        sender.send(value, { signal: (controller as { signal?: AbortSignal }).signal }),
      ),
    close: () => sender.close(),
    abort: (reason) => sender.close(reason ?? new Error('The stream into the channel was aborted')),
  })
}
