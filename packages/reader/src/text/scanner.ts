// Text is decoded and scanned a piece at a time. The tokens of one piece are queued, and a fault is
// thrown only once those before it are delivered.

import { Buffer } from 'node:buffer'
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
import { REPLACEMENT } from '../encoding/decoder.js'
import { TextError } from '../errors.js'
import { closedWhileWaiting, Feed, type Input } from '../feed.js'
import { TEXT } from '../options.js'
import { DEFAULT_MAX_LENGTH, type TextOptions, type Traits } from './options.js'
import { type Decoding, decodingOf, type Piece, TextCursor } from './text-cursor.js'
import { TextWindow } from './text-window.js'
import { TokenQueue } from './token-queue.js'

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined })

/** A delimiter that a scanner of the user's leaves unconsumed is taken to be shorter than this. */
const LOOKAHEAD = 1024

/** What a call gives once a token is ready, and at the end of the input. */
interface Goal<R> {
  take(): R
  readonly atEnd: R
  /** A loop closes the scanner when one of its steps fails. */
  readonly isLoop: boolean
}

/**
 * Where a step has left a call: a token is ready, the input is over, a piece was scanned, or the
 * feed needs a wait for its lender or a `fill`.
 */
type Progress = 'token' | 'end' | 'scanned' | 'wait' | 'read'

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
  readonly #maxLength: number
  readonly #options: WaitOptions
  readonly #traits: Traits
  readonly #decoding: Decoding
  readonly #queue = new TokenQueue<T>()
  readonly #window: TextWindow
  #feed!: Feed
  #cursor!: TextCursor
  /** How much of the window's text `scan` has consumed. */
  #used = 0
  /** What follows the queued tokens, once that is known. */
  #ending: 'clean' | { error: unknown } | undefined
  /** Whether a call is in the loop of `#goOn`. */
  #isGoingOn = false
  /** What the last call that began with a wait for the lender does after that wait. */
  #afterWait: NextStep<unknown> | undefined
  /** Whether `close` has come during the last call. */
  #wasClosed = false
  /** Of the last token, once its text has left the window. */
  #delimiter = ''

  constructor(input: Input, options?: TextOptions)
  /** @internal */
  constructor(input: Input, options: TextOptions | undefined, traits: Traits)
  constructor(input: Input, options: TextOptions = {}, traits: Traits = {}) {
    // The function that makes a built-in scanner has warned of options that are no object.
    if (typeof options === 'object') checkKeys('Scanner', options, TEXT)
    this.#maxLength = checkCount('maxLength', options.maxLength ?? DEFAULT_MAX_LENGTH)
    this.#options = { signal: options.signal }
    this.#traits = traits
    this.#decoding = decodingOf(options, traits)
    this.#window = new TextWindow(traits.bytes === true, traits.lines !== 'exactly')
    this.#aim(input)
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
    this.#checkLength(end)
    this.#queue.push(token, end, next)
    this.#window.startToken(next)
  }

  /** @internal As `emit`, for a token that is not delivered. */
  protected skip(end: number, next: number): void {
    this.#checkLength(end)
    this.#queue.skipped++
    this.#window.startToken(next)
  }

  /** @internal Runs `action` once the tokens so far are delivered. It is about the text up to `next`. */
  protected inTurn(action: () => void, next: number): void {
    this.#queue.pushAction(action, next)
  }

  /** @internal For a `scan` that has met every LF before `at`: saves counting them again. */
  protected noteLineEnds(at: number, count: number): void {
    this.#window.counted = { at, count }
  }

  /** Throws the `TextError` for a fault at a place in the text. */
  protected refuse(at: number, cause: string): never {
    // With smaller pieces, the length would have been refused before this was seen.
    this.#checkLength(at)
    throw new TextError('ERR_INVALID_TOKEN', this.lineAt(at), cause)
  }

  /** The number of the line at a place in the text. */
  protected lineAt(at: number): number {
    return this.#lineAfter(this.#window.linesBefore(at))
  }

  /** The index of the last token that was delivered, from 0. */
  get index(): number {
    return this.#queue.delivered - 1
  }

  /** What ended the last token that was delivered: empty for one that the input ended. */
  get delimiter(): string {
    const { lastEnd, lastNext } = this.#queue
    if (lastEnd === undefined) return this.#delimiter
    const delimiter = this.#window.text.slice(lastEnd, lastNext)
    return this.#traits.bytes ? Buffer.from(delimiter, 'latin1').toString() : delimiter
  }

  /** Whether invalid bytes were replaced, in the tokens so far or in the text decoded ahead. */
  get replaced(): boolean {
    return this.#cursor.replaced
  }

  /** The next token, or `undefined` at the end. */
  next(options?: WaitOptions): Promise<T | undefined> {
    const goal = { take: (): T => this.#takeOne(), atEnd: undefined, isLoop: false }
    return this.#call<T | undefined>(goal, checkWait('Scanner.next', options))
  }

  /** The tokens in arrays, each of those at hand. The fast way. */
  batches(): AsyncIterableIterator<T[]> {
    const take = (): IteratorResult<T[]> => ({ done: false, value: this.#takeAll() })
    const goal = { take, atEnd: DONE, isLoop: true }
    return this.#iterator(() => this.#call(goal, undefined))
  }

  /** Gives the tokens one by one. Leaving the loop early destroys a stream. */
  [Symbol.asyncIterator](): AsyncIterator<T> {
    const take = (): IteratorResult<T> => ({ done: false, value: this.#takeOne() })
    const goal = { take, atEnd: DONE, isLoop: true }
    return this.#iterator(() =>
      this.#ready && !isCancelled(this.#options)
        ? Promise.resolve(take())
        : this.#call(goal, undefined),
    )
  }

  /** Closes what it opened, and starts afresh on another input. */
  async retarget(input: Input): Promise<void> {
    if (this.#isBusy) throw new ConcurrentAccessError('retarget a scanner')
    const [old, cursor, text] = [this.#feed, this.#cursor, this.#undelivered]
    this.#aim(input)
    old.leave(() => cursor.bytesOf(text))
    this.reset()
    await old.close()
  }

  /**
   * Ends the iterator of a stream, and a call that waits rejects with `CancelledError`. A source or
   * a buffer stays open, and can be scanned on.
   */
  close(): Promise<void> {
    if (this.#isBusy) this.#wasClosed = true
    return this.#feed.close()
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  get #ready(): boolean {
    return this.#queue.ready > 0 && !(this.#cursor.lockstep && this.#cursor.overtaken)
  }

  get #isBusy(): boolean {
    if (this.#isGoingOn) return true
    return this.#afterWait !== undefined && this.#feed.lender?.holds(this.#afterWait) === true
  }

  /** The text that was decoded and not delivered, if all of it is still known. */
  get #undelivered(): string | undefined {
    const { lastEnd, lastNext } = this.#queue
    if (this.#ending === 'clean' && this.#queue.length === 0) return ''
    return lastEnd === undefined ? this.#window.sinceSlide : this.#window.text.slice(lastNext)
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

  #aim(input: Input): void {
    this.#feed = new Feed(input, Infinity, {
      isBusy: () => this.#isBusy,
      unread: () => this.#cursor.bytesOf(this.#undelivered),
      drop: () => this.#follow(),
    })
    this.#cursor = new TextCursor(this.#feed, this.#decoding)
    this.#restart(0)
    this.#queue.delivered = this.#queue.skipped = 0
    this.#delimiter = ''
  }

  #restart(linesBefore: number): void {
    this.#queue.clear()
    this.#window.restart(linesBefore)
    this.#used = 0
    this.#ending = undefined
  }

  #takeOne(): T {
    const token = this.#queue.take()
    if (!this.#cursor.lockstep) return token
    const { lastEnd, lastNext } = this.#queue
    const start = this.#cursor.consume(this.#window.text.length - lastNext)
    if (!this.#traits.bytes) return token
    const { bytes, position } = this.#feed.buffer
    return bytes.subarray(start, position - (lastNext - (lastEnd as number))) as T
  }

  #takeAll(): T[] {
    if (!this.#cursor.lockstep) return this.#queue.takeAll()
    return Array.from({ length: this.#queue.ready }, () => this.#takeOne())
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
      return (this.#feed.lender as Lender).wait(signals, afterWait)
    } catch (error) {
      return this.#fail(goal, error)
    }
  }

  #resume<R>(goal: Goal<R>, signals: WaitOptions): R | Promise<R> {
    try {
      if (this.#wasClosed) throw closedWhileWaiting()
      const progress = this.#scanMore(signals)
      return this.#ready ? goal.take() : this.#goOn(progress, goal, signals)
    } catch (error) {
      return this.#fail(goal, error)
    }
  }

  /** Takes steps, and waits between them, until the call has its result. */
  async #goOn<R>(first: Progress, goal: Goal<R>, signals: WaitOptions): Promise<R> {
    this.#isGoingOn = true
    try {
      let last: Progress | undefined
      for (let progress = first; progress !== 'end'; progress = this.#step(signals)) {
        if (progress === 'token') return goal.take()
        if (progress === 'wait') await this.#feed.lender?.wait(signals)
        else if (progress === 'read') this.#cursor.inputEnded = !(await this.#feed.fill(signals))
        // Scanning input that is always at hand must give timers and other tasks their turn.
        else if (last !== 'wait') await proceed(undefined)
        last = progress
      }
      this.#cursor.consumeAll()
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
    if (this.#ready) return 'token'
    if (this.#cursor.overtaken) this.#follow()
    if (this.#queue.runActions()) return this.#step(signals)
    if (this.#ending === 'clean') return 'end'
    if (this.#ending) throw this.#ending.error
    this.#slide()
    return this.#scanNext() ? 'scanned' : this.#scanMore(signals)
  }

  /** The rest of a step that has found nothing in the feed's buffer. */
  #scanMore(signals: WaitOptions): Progress {
    do {
      const supply = this.#feed.refill(signals)
      if (supply === 'wait' || supply === 'read') return supply
      this.#cursor.inputEnded = supply === 'end'
    } while (!this.#scanNext())
    return 'scanned'
  }

  /** Gives false if the next piece needs more input. */
  #scanNext(): boolean {
    const piece = this.#cursor.read()
    if (piece) this.#scanPiece(piece)
    return piece !== undefined
  }

  async #fail(goal: Goal<unknown>, error: unknown): Promise<never> {
    // As in `for await`, the first error wins over one in closing.
    if (goal.isLoop) await this.close().catch(() => {})
    throw error
  }

  #withOwnSignal(options: WaitOptions | undefined): WaitOptions {
    const [own, signal] = [this.#options.signal, options?.signal]
    if (!signal) return this.#options
    return { signal: own ? AbortSignal.any([own, signal]) : signal }
  }

  /** Another reader took bytes that were decoded ahead: go on from where it stopped. */
  #follow(): void {
    const { lastEnd, lastNext } = this.#queue
    const window = this.#window
    this.#delimiter = this.delimiter
    const wasInToken = lastEnd === undefined && this.#queue.length === 0
    this.#restart(wasInToken ? window.linesBeforeToken : window.linesBefore(lastNext))
    this.#cursor.follow()
    this.reset()
  }

  /** Drops the delivered tokens and the consumed text. */
  #slide(): void {
    this.#delimiter = this.delimiter
    this.#queue.clear()
    this.#window.slide(this.#used)
    this.#used = 0
  }

  #scanPiece({ text: piece, last, fault }: Piece): void {
    const window = this.#window
    window.text += piece
    const { text } = window
    try {
      this.#used = this.scan(text, last && fault === undefined)
      this.#checkLength(Math.max(this.#used, text.length - (this.#traits.lookahead ?? LOOKAHEAD)))
      if (fault !== undefined) throw this.#scanToFault(fault)
      const done = Math.max(this.#used, window.tokenStart)
      if (last && done < text.length) this.refuse(done, 'the input ends within a token')
      if (last) this.#ending = 'clean'
    } catch (error) {
      this.#ending = { error }
    }
  }

  /** Gets the tokens that waited only to see what follows them, by showing them a bad character. */
  #scanToFault(fault: string): TextError {
    const [window, used, queued] = [this.#window, this.#used, this.#queue.length]
    const actions = this.#queue.actionCount
    const line = this.#traits.lines === 'exactly' ? undefined : this.lineAt(window.text.length)
    try {
      window.previewRest(used, REPLACEMENT, (rest) => this.scan(rest, true))
    } catch {
      // Whatever it makes of the bad character, the cause is the fault.
    }
    this.#queue.shiftPlaces(queued, used, window.text.length)
    this.#queue.dropActions(actions, window.text.length - used)
    return new TextError('ERR_INVALID_ENCODING', line ?? this.lineAt(0), fault)
  }

  #lineAfter(lineEnds: number): number {
    const tokens = this.#queue.delivered + this.#queue.length + this.#queue.skipped
    // Only LFs are counted, and rows may end in CR alone.
    return 1 + (this.#traits.lines && lineEnds === 0 ? tokens : lineEnds)
  }

  #checkLength(end: number): void {
    const window = this.#window
    // A UTF-16 unit takes three bytes at most, so few tokens have to be measured.
    if (window.heldBytes + (end - window.tokenStart) * 3 > this.#maxLength) this.#measure(end)
  }

  #measure(end: number): void {
    const size = this.#window.tokenSize(end)
    if (size <= this.#maxLength) return
    const cause = `${this.#traits.lines === 'exactly' ? 'it' : 'what starts there'} exceeds maxLength (${this.#maxLength} bytes), with ${size} or more`
    throw new TextError(
      'ERR_TOKEN_TOO_LONG',
      this.#lineAfter(this.#window.linesBeforeToken),
      cause + (this.isInQuotes ? '. Is a quote left open?' : ''),
    )
  }

  /** @internal */
  protected get isInQuotes(): boolean {
    return false
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), {
      index: this.index,
      ended: this.#ending !== undefined,
      closed: this.#wasClosed && this.#isBusy,
    })
  }
}
