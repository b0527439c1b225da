// The calls of a scanner, and their waits. All that needs no wait is the work of its tokenizer.
//
// - One call is under way at a time. It is either in the loop of `#goOn`, or in a wait for the lender.
// - A token is taken in the step that settles its call, so a cancelled call has taken none.

import { inspect } from 'node:util'
import { ConcurrentAccessError } from '@x/buffer'
import {
  checkCount,
  checkKeys,
  checkWait,
  kindOf,
  type Lender,
  type NextStep,
  summary,
} from '@x/internal'
import { isCancelled, proceed, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { closedWhileWaiting, type Input } from '../feed.js'
import { TEXT } from '../options.js'
import { DEFAULT_MAX_LENGTH, type TextOptions, type Traits } from './options.js'
import { decodingOf } from './text-cursor.js'
import { type Owner, type Progress, Tokenizer } from './tokenizer.js'

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })

/** What a call gives once a token is ready, and at the end of the input. */
interface Goal<R> {
  take(): R
  readonly atEnd: R
  /** A loop closes the scanner when one of its steps fails. */
  readonly isLoop: boolean
}

/**
 * Cuts an input into tokens. A new kind supplies `scan`.
 *
 * String tokens are slices, so a kept one keeps up to 32 KiB of text alive: `structuredClone`
 * detaches it. A cancelled call takes no token. Nothing that the caller opened is closed, except
 * that a loop left early ends the iterator of a stream, as any `for await` does.
 *
 * @example
 * ```ts
 * import { Scanner } from '@x/reader'
 *
 * class Pairs extends Scanner<string> {
 *   protected scan(text: string): number {
 *     let at = 0
 *     for (; at + 2 <= text.length; at += 2) this.emit(text.slice(at, at + 2), at + 2, at + 2)
 *     return at
 *   }
 * }
 * console.log(await new Pairs(Buffer.from('c0ffee')).next()) // => c0
 * ```
 */
export abstract class Scanner<T = string> implements AsyncIterable<T>, AsyncDisposable {
  /** The scanner's own signal, which holds for all its calls. */
  readonly #options: WaitOptions
  readonly #owner: Owner
  /** That of the present input. `retarget` replaces it. */
  #tokenizer: Tokenizer<T>
  /** Whether a call is in the loop of `#goOn`. */
  #isGoingOn = false
  /** What the last call that began with a wait for the lender does after that wait. */
  #afterWait: NextStep<unknown> | undefined
  /** Whether `close` has come during the last call. The next call clears it. */
  #wasClosed = false

  constructor(input: Input, options?: TextOptions)
  /** @internal */
  constructor(input: Input, options: TextOptions | undefined, traits: Traits)
  constructor(input: Input, options: TextOptions = {}, traits: Traits = {}) {
    // The function that makes a built-in scanner has warned of options that are no object.
    if (typeof options === 'object') checkKeys('Scanner', options, TEXT)
    this.#options = { signal: options.signal }
    this.#owner = {
      maxLength: checkCount('maxLength', options.maxLength ?? DEFAULT_MAX_LENGTH),
      traits,
      decoding: decodingOf(options, traits),
      scan: (text, atEnd) => this.scan(text, atEnd),
      reset: () => this.reset(),
      isInQuotes: () => this.isInQuotes,
      isBusy: () => this.#isBusy,
    }
    this.#tokenizer = new Tokenizer(input, this.#owner)
  }

  /**
   * Calls `emit` for each token in `text`, and returns how much of it was consumed. The rest comes
   * again, in front of the next piece; to stay linear on long tokens, consume their start and keep
   * it yourself. With `atEnd`, no more comes, and a rest is an error.
   */
  protected abstract scan(text: string, atEnd: boolean): number

  /** Forgets what `scan` has kept. Called when scanning starts afresh at another place. */
  protected reset(): void {}

  /** Delivers a token that ends at `end` in the text, and whose delimiter ends at `next`. */
  protected emit(token: T, end: number, next: number): void {
    this.#tokenizer.emit(token, end, next)
  }

  /** @internal As `emit`, for a token that is not delivered. */
  protected skip(end: number, next: number): void {
    this.#tokenizer.skip(end, next)
  }

  /** @internal Runs `action` once the tokens so far are delivered. It is about the text up to `next`. */
  protected inTurn(action: () => void, next: number): void {
    this.#tokenizer.queue.pushAction(action, next)
  }

  /** @internal For a `scan` that has met every LF before `at`: saves counting them again. */
  protected noteLineEnds(at: number, count: number): void {
    this.#tokenizer.window.counted = { at, count }
  }

  /** Throws the `TextError` for a fault at a place in the text. */
  protected refuse(at: number, cause: string): never {
    return this.#tokenizer.refuse(at, cause)
  }

  /** The number of the line at a place in the text. */
  protected lineAt(at: number): number {
    return this.#tokenizer.lineAt(at)
  }

  /** The index of the last token that was delivered, from 0. */
  get index(): number {
    return this.#tokenizer.queue.delivered - 1
  }

  /** What ended the last token that was delivered: empty for one that the input ended. */
  get delimiter(): string {
    return this.#tokenizer.delimiter
  }

  /** Whether invalid bytes were replaced, in the tokens so far or in the text decoded ahead. */
  get replaced(): boolean {
    return this.#tokenizer.cursor.replaced
  }

  /** The next token, or `undefined` at the end. Cancelled, it takes no token. */
  next(options?: WaitOptions): Promise<T | undefined> {
    const goal = { take: (): T => this.#tokenizer.takeOne(), atEnd: undefined, isLoop: false }
    return this.#call<T | undefined>(goal, checkWait('Scanner.next', options))
  }

  /** The tokens in arrays, each of those at hand. The fast way. */
  batches(): AsyncIterableIterator<T[]> {
    const take = (): IteratorResult<T[]> => ({ done: false, value: this.#tokenizer.takeAll() })
    const goal = { take, atEnd: DONE, isLoop: true }
    return this.#iterator(() => this.#call(goal, undefined))
  }

  /** Gives the tokens one by one. Leaving the loop early destroys a stream. */
  [Symbol.asyncIterator](): AsyncIterator<T> {
    const take = (): IteratorResult<T> => ({ done: false, value: this.#tokenizer.takeOne() })
    const goal = { take, atEnd: DONE, isLoop: true }
    return this.#iterator(() =>
      this.#tokenizer.ready && !isCancelled(this.#options)
        ? Promise.resolve(take())
        : this.#call(goal, undefined),
    )
  }

  /** Closes what it opened, and starts afresh on another input. */
  async retarget(input: Input): Promise<void> {
    if (this.#isBusy) throw new ConcurrentAccessError('retarget a scanner')
    const old = this.#tokenizer
    this.#tokenizer = new Tokenizer(input, this.#owner)
    old.leave()
    this.reset()
    await old.feed.close()
  }

  /**
   * Ends the iterator of a stream, and a call that waits rejects with `CancelledError`. A source or
   * a buffer stays open, and can be scanned on.
   */
  close(): Promise<void> {
    if (this.#isBusy) this.#wasClosed = true
    return this.#tokenizer.feed.close()
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  get #isBusy(): boolean {
    if (this.#isGoingOn) return true
    const { lender } = this.#tokenizer.feed
    return this.#afterWait !== undefined && lender?.holds(this.#afterWait) === true
  }

  #iterator<V>(next: () => Promise<IteratorResult<V>>): AsyncIterableIterator<V> {
    return {
      next,
      return: () => this.close().then(() => DONE),
      [Symbol.asyncIterator]() {
        return this
      },
    }
  }

  /**
   * A call that has to wait for the lender takes its next step within the event that ends the wait.
   * If that brings a token, as on a server it mostly does, the call has made one promise in all.
   */
  #call<R>(goal: Goal<R>, options: WaitOptions | undefined): Promise<R> {
    if (this.#isBusy) return Promise.reject(new ConcurrentAccessError('read a token'))
    this.#wasClosed = false
    try {
      const signals = this.#withOwnSignal(options)
      const progress = this.#step(signals)
      if (progress !== 'wait') return this.#goOn(progress, goal, signals)
      const afterWait = (): R | Promise<R> => this.#resume(goal, signals)
      this.#afterWait = afterWait
      return (this.#tokenizer.feed.lender as Lender).wait(signals, afterWait)
    } catch (error) {
      return this.#fail(goal, error)
    }
  }

  /** The step that follows the first wait for the lender. */
  #resume<R>(goal: Goal<R>, signals: WaitOptions): R | Promise<R> {
    try {
      if (this.#wasClosed) throw closedWhileWaiting()
      const progress = this.#tokenizer.refillAndScan(signals)
      return this.#tokenizer.ready ? goal.take() : this.#goOn(progress, goal, signals)
    } catch (error) {
      return this.#fail(goal, error)
    }
  }

  /** Takes steps, and waits between them, until the call has its result. */
  async #goOn<R>(first: Progress, goal: Goal<R>, signals: WaitOptions): Promise<R> {
    this.#isGoingOn = true
    try {
      const { feed, cursor } = this.#tokenizer
      let last: Progress | undefined
      for (let progress = first; progress !== 'end'; progress = this.#step(signals)) {
        if (progress === 'token') return goal.take()
        if (progress === 'wait') await feed.lender?.wait(signals)
        else if (progress === 'read') cursor.inputEnded = !(await feed.fill(signals))
        // Scanning input that is always at hand must give timers and other tasks their turn.
        else if (last !== 'wait') await proceed(undefined)
        last = progress
      }
      cursor.consumeAll()
      return goal.atEnd
    } catch (error) {
      return await this.#fail(goal, error)
    } finally {
      this.#isGoingOn = false
    }
  }

  /** Scans at most one piece of what is at hand. */
  #step(signals: WaitOptions): Progress {
    throwIfCancelled(signals)
    if (this.#wasClosed) throw closedWhileWaiting()
    const tokenizer = this.#tokenizer
    if (tokenizer.ready) return 'token'
    if (tokenizer.cursor.overtaken) tokenizer.follow()
    // An action runs the user's code, which may cancel the call or close the scanner.
    if (tokenizer.queue.runActions()) return this.#step(signals)
    return tokenizer.scanOn(signals)
  }

  async #fail(goal: Goal<unknown>, error: unknown): Promise<never> {
    // As in `for await`, the first error wins over one in closing.
    if (goal.isLoop) await this.close().catch(() => {})
    throw error
  }

  #withOwnSignal(options: WaitOptions | undefined): WaitOptions {
    const own = this.#options.signal
    const signal = options?.signal
    if (!signal) return this.#options
    return { signal: own ? AbortSignal.any([own, signal]) : signal }
  }

  /** @internal Whether the open token is within a quote, which may explain its length. */
  protected get isInQuotes(): boolean {
    return false
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), {
      index: this.index,
      ended: this.#tokenizer.hasEnded,
      closed: this.#wasClosed && this.#isBusy,
    })
  }
}
