// A channel of this process is received from only when the loop asks, through `select`. Any other
// source is read by a task, which pulls its next value once the loop has come back for more.
import { AsyncResource } from 'node:async_hooks'
import { inspect } from 'node:util'
import { checkWait } from '@x/internal'
import {
  all,
  CancelledError,
  forEach,
  go,
  isCancelled,
  Latch,
  shield,
  type Task,
  type WaitOptions,
} from '@x/scheduler'
import { channel } from './channel.js'
import { isEnd } from './errors.js'
import { DONE, iterator } from './iterate.js'
import { type SelectCase, select } from './select.js'
import { isLocal, type LocalReceiver } from './types.js'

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
  readonly #signal: AbortSignal
  readonly #startReading: (() => Task) | undefined
  readonly #readingEnded = new Latch({ name: 'the sources of merge' })
  #reading: Task | undefined
  #current: Offer<T> | undefined
  /** What a source threw, until the loop has heard of it. */
  #failure: { error: unknown } | undefined

  constructor(sources: readonly AsyncIterable<T>[], options: WaitOptions | undefined) {
    const { signal } = this.#left
    this.#signal = options?.signal ? AbortSignal.any([options.signal, signal]) : signal
    for (const source of sources) if (isLocal(source)) this.#add(source, (value) => value)
    const others = sources.filter((source) => !isLocal(source))
    if (others.length === 0) return
    this.#add(this.#offers, (offer) => {
      this.#current = offer
      return offer.value
    })
    // The task belongs to the caller of `merge`, and not to a scope around the first `next`.
    this.#startReading = AsyncResource.bind(() => go(() => this.#read(others), { name: 'merge' }))
  }

  readonly next = async (): Promise<Step<T>> => {
    const options = { signal: this.#signal }
    try {
      if (!isCancelled(options)) {
        this.#reading ??= this.#startReading?.()
        this.#current?.done.open()
      }
      while (this.#cases.size > 0) {
        const step = await select([...this.#cases], options)
        if (step) return step
      }
    } catch (error) {
      if (error instanceof CancelledError && this.#left.signal.aborted) return DONE
      if (error === this.#failure?.error) this.#failure = undefined
      await this.leave()
      throw error
    }
    return DONE
  }

  readonly leave = async (): Promise<void> => {
    if (this.#left.signal.aborted) return
    this.#left.abort('the loop was left')
    if (!this.#reading) return
    this.#reading.cancel('the loop was left')
    // In a cancelled task the reading's failure goes to its parent, so this must not join it.
    await shield(() => this.#readingEnded.wait())
    if (this.#failure && !(this.#failure.error instanceof CancelledError)) throw this.#failure.error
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

  async #read(sources: AsyncIterable<T>[]): Promise<void> {
    const offer = async (value: T): Promise<void> => {
      const done = new Latch({ name: 'the loop over merge' })
      await this.#offers.send({ value, done })
      await done.wait()
    }
    try {
      await all(sources.map((source) => () => forEach(source, offer, { concurrency: 1 })))
      this.#offers.close()
    } catch (error) {
      this.#failure = { error }
      this.#offers.close(error ?? new Error(`A source of merge threw ${error}`))
      if (isCancelled() && !this.#left.signal.aborted) throw error
    } finally {
      this.#readingEnded.open()
    }
  }
}

/**
 * The values of all sources, as they come. It ends when all have, and throws when one fails.
 * Leaving or cancelling the loop takes nothing extra from a channel, and leaves it open. Any other
 * source is closed, and may have given one value more than the loop saw.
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
  const { next, leave } = new Merger<SourceValue<S[number]>>(sources, options)
  return iterator(next, leave)
}

/** The type of the values of one source of `merge`. */
export type SourceValue<S> = S extends AsyncIterable<infer T> ? T : never
