// A channel of this process is received from only when the loop asks, through `select`. Any other
// source is read by a task, which pulls its next value once the loop has come back for more.
import { AsyncResource } from 'node:async_hooks'
import { inspect } from 'node:util'
import { checkWait, stoppedEarlier } from '@x/internal'
import {
  all,
  CancelledError,
  currentSignal,
  forEach,
  go,
  isCancelled,
  Latch,
  shield,
  type Task,
  throwIfCancelled,
  type WaitOptions,
} from '@x/scheduler'
import { channel } from './channel.js'
import { isEnd } from './errors.js'
import { DONE } from './iterate.js'
import { type SelectCase, select } from './select.js'
import { isLocal, type LocalReceiver } from './types.js'
import { UnheardFailure } from './unheard-failure.js'

type Step<T> = IteratorResult<T, undefined>

/** A value of a source that is no channel, and the latch that lets that source go on. */
interface Offer<T> {
  value: T
  done: Latch
}

class Merger<T> {
  /** A case for each source that has not ended. It gives nothing when its source ends. */
  readonly #cases = new Set<SelectCase<Step<T> | undefined>>()
  readonly #offers = channel<Offer<T>>(0, { name: 'merge' })
  readonly #left = new AbortController()
  readonly #outerSignal: AbortSignal | undefined
  readonly #signal: AbortSignal
  readonly #startReading: (() => Task) | undefined
  readonly #readingEnded = new Latch({ name: 'the sources of merge' })
  #reading: Task | undefined
  /** The offers whose values the loop has got, and has not moved past yet. */
  readonly #given: Offer<T>[] = []
  /** The calls of `next` that are under way. There are several if loops share the iterator. */
  #calls = 0
  #isLoop = false
  /** What a source threw, until the loop has heard of it. */
  #failure: UnheardFailure | undefined
  /** Set if a cancellation or a time limit has closed the sources. */
  #interruption: Error | undefined

  constructor(sources: readonly AsyncIterable<T>[], options: WaitOptions | undefined) {
    const { signal } = this.#left
    this.#outerSignal = options?.signal
    this.#signal = options?.signal ? AbortSignal.any([options.signal, signal]) : signal
    for (const source of sources) if (isLocal(source)) this.#add(source, (value) => value)
    const others = sources.filter((source) => !isLocal(source))
    if (others.length === 0) return
    this.#add(this.#offers, (offer) => {
      // Another call that waits has asked for more already.
      if (this.#calls > 1) offer.done.open()
      else this.#given.push(offer)
      return offer.value
    })
    // The task belongs to the caller of `merge`, and not to a scope around the first `next`.
    const ownersSignal = AsyncResource.bind(currentSignal)
    const read = (): Promise<void> => this.#read(others, ownersSignal)
    this.#startReading = AsyncResource.bind(() => go(read, { name: 'merge' }))
  }

  readonly next = async (): Promise<Step<T>> => {
    const options = { signal: this.#signal }
    this.#calls++
    try {
      if (!isCancelled(options)) {
        this.#reading ??= this.#startReading?.()
        while (this.#given.length > 0) this.#given.pop()?.done.open()
      }
      while (this.#cases.size > 0) {
        const step = await select([...this.#cases], options)
        if (step) return step
      }
      return DONE
    } catch (error) {
      return await this.#afterError(error)
    } finally {
      this.#calls--
    }
  }

  readonly leave = async (): Promise<Step<T>> => {
    this.#interruption = undefined
    await this.#stop()
    // A loop that a cancellation ends drops what this throws.
    if (isCancelled({ signal: this.#outerSignal })) this.#failure?.warn()
    this.#throwFailure()
    return DONE
  }

  onLoop(): void {
    this.#isLoop = true
  }

  async #afterError(error: unknown): Promise<Step<T>> {
    if (error instanceof CancelledError) {
      if (this.#left.signal.aborted) {
        if (!this.#interruption) return DONE
        throwIfCancelled({ signal: this.#outerSignal })
        throw stoppedEarlier('merge', this.#interruption)
      }
      // A cancelled `select` took nothing, so the next call can go on. But a task that reads has to
      // stop now: a loop that is cancelled never comes back, and does not call `return` either.
      if (!this.#reading) throw error
      this.#interruption = error
    }
    // The reader may take a time limit within a source for its own, and read on.
    if ((error as Error | undefined)?.name === 'TimeoutError') this.#interruption = error as Error
    await this.#stop()
    this.#throwFailure()
    throw error
  }

  async #stop(): Promise<void> {
    this.#left.abort('the loop was left')
    if (!this.#reading) return
    this.#reading.cancel('the loop was left')
    // In a cancelled task the reading's failure goes to its parent, so this must not join it.
    await shield(() => this.#readingEnded.wait())
  }

  #throwFailure(): void {
    const failure = this.#failure
    this.#failure = undefined
    failure?.settle()
    if (failure && !(failure.error instanceof CancelledError)) throw failure.error
  }

  #add<V>(receiver: LocalReceiver<V>, unwrap: (value: V) => T): void {
    const one: SelectCase<Step<T> | undefined> = receiver.onReceive(
      (value): Step<T> => ({ done: false, value: unwrap(value) }),
      (error) => {
        if (!isEnd(error)) throw error
        return void this.#cases.delete(one)
      },
    )
    this.#cases.add(one)
  }

  async #read(sources: AsyncIterable<T>[], ownersSignal: () => AbortSignal): Promise<void> {
    const offer = async (value: T): Promise<void> => {
      const done = new Latch({ name: 'the loop over merge' })
      await this.#offers.send({ value, done })
      await done.wait()
    }
    try {
      await all(sources.map((source) => () => forEach(source, offer, { concurrency: 1 })))
      this.#offers.close()
    } catch (error) {
      const failure = new UnheardFailure(error)
      this.#failure = failure
      this.#offers.close(error ?? new Error(`A source of merge threw ${error}`))
      if (this.#left.signal.aborted) return
      if (isCancelled()) {
        failure.settle()
        throw error
      }
      // Unlike a loop, code that calls `next` itself may be cancelled without our hearing of it.
      if (!this.#isLoop) failure.warnOnAbort(ownersSignal())
    } finally {
      this.#readingEnded.open()
    }
  }
}

/**
 * The values of all sources, as they come. It ends when all have, and throws when one fails.
 * Leaving or cancelling the loop takes nothing extra from a channel, and leaves it open. Any other
 * source is closed, and may have given one value more than the loop saw. After a cancelled `next()`, a
 * merge of channels goes on, and one that has closed a source throws.
 *
 * @example
 * ```ts
 * import { channelFrom, merge } from '@x/channels'
 *
 * const [first, second] = [channelFrom([1]), channelFrom([2])]
 * let sum = 0
 * for await (const n of merge([first, second])) sum += n
 * console.log(sum) // => 3
 * ```
 */
export function merge<const S extends readonly AsyncIterable<unknown>[]>(
  sources: S,
  options?: WaitOptions,
): AsyncIterableIterator<SourceValue<S[number]>> {
  checkWait('merge', options)
  const got = (value: unknown): string => inspect(value, { depth: -1 })
  if (!Array.isArray(sources)) throw new TypeError(`merge takes an array, got ${got(sources)}`)
  for (const source of sources) {
    if (Symbol.asyncIterator in Object(source)) continue
    throw new TypeError(`Each source must be a channel or an async iterable, got ${got(source)}`)
  }
  const merger = new Merger<SourceValue<S[number]>>(sources, options)
  return {
    next: merger.next,
    return: merger.leave,
    [Symbol.asyncIterator]() {
      merger.onLoop()
      return this
    },
  }
}

/** The type of the values of one source of `merge`. */
export type SourceValue<S> = S extends AsyncIterable<infer T> ? T : never
