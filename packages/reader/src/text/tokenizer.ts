// The part of a scanner that never waits. It decodes one input a piece at a time, has the scanner
// cut each piece, and queues the tokens.
//
// - The queue holds the tokens of one piece, and their places count within the window's text. So the
//   window slides only when the queue is empty.
// - A fault is kept as the ending, and thrown only once the tokens before it are delivered.
// - The tokens, faults and line numbers are the same wherever the pieces end.

import { Buffer } from 'node:buffer'
import type { WaitOptions } from '@x/scheduler'
import { REPLACEMENT } from '../encoding/decoder.js'
import { TextError } from '../errors.js'
import { Feed, type Input } from '../feed.js'
import type { Traits } from './options.js'
import { type Decoding, type Piece, TextCursor } from './text-cursor.js'
import { TextWindow } from './text-window.js'
import { TokenQueue } from './token-queue.js'

/** A delimiter that a scanner of the user's leaves unconsumed is taken to be shorter than this. */
const LOOKAHEAD = 1024

/**
 * Where a step has left a call: a token is ready, the input is over, a piece was scanned, or the
 * feed needs a wait for its lender or a `fill`.
 */
export type Progress = 'token' | 'end' | 'scanned' | 'wait' | 'read'

/** What a tokenizer needs of its scanner. It is the same for each input of that scanner. */
export interface Owner {
  readonly maxLength: number
  readonly traits: Traits
  readonly decoding: Decoding
  readonly scan: (text: string, atEnd: boolean) => number
  readonly reset: () => void
  readonly isInQuotes: () => boolean
  /** Whether a call is under way, so that no other reader may take what was read ahead. */
  readonly isBusy: () => boolean
}

export class Tokenizer<T> {
  readonly feed: Feed
  readonly cursor: TextCursor
  readonly window: TextWindow
  readonly queue = new TokenQueue<T>()
  readonly #owner: Owner
  /** How much of the window's text `scan` has consumed. The next slide drops it. */
  #used = 0
  /** What follows the queued tokens. The last piece or a fault sets it, and `follow` clears it. */
  #ending: 'clean' | { error: unknown } | undefined
  /** The delimiter of the last token, saved when its text leaves the window. */
  #delimiter = ''
  /** While `#scanToFault` shows `scan` a made-up character, where the real text ends. */
  #realEnd = Infinity

  constructor(input: Input, owner: Owner) {
    const { traits } = owner
    this.#owner = owner
    // The unread bytes are worked out only when another reader begins, so no token pays for that.
    // The end of a loop cannot be the moment, since a scanner may just be left.
    this.feed = new Feed(input, Infinity, {
      isBusy: owner.isBusy,
      unread: () => this.cursor.bytesOf(this.#undelivered),
      drop: () => this.follow(),
    })
    this.cursor = new TextCursor(this.feed, owner.decoding)
    this.window = new TextWindow(traits.bytes === true, traits.lines !== 'exactly')
  }

  /** Whether a token can be taken now. */
  get ready(): boolean {
    return this.queue.ready > 0 && !this.cursor.overtaken
  }

  get hasEnded(): boolean {
    return this.#ending !== undefined
  }

  get delimiter(): string {
    const { lastEnd, lastNext } = this.queue
    if (lastEnd === undefined) return this.#delimiter
    const delimiter = this.window.text.slice(lastEnd, lastNext)
    return this.#owner.traits.bytes ? Buffer.from(delimiter, 'latin1').toString() : delimiter
  }

  emit(token: T, end: number, next: number): void {
    this.#checkLength(end)
    this.queue.push(token, end, next)
    this.window.startToken(next)
  }

  skip(end: number, next: number): void {
    this.#checkLength(end)
    if (next <= this.#realEnd) this.queue.skipped++
    this.window.startToken(next)
  }

  refuse(at: number, cause: string): never {
    // With smaller pieces, the length would have been refused before this was seen.
    this.#checkLength(at)
    throw new TextError('ERR_INVALID_TOKEN', this.lineAt(at), cause)
  }

  lineAt(at: number): number {
    return this.#lineAfter(this.window.linesBefore(at))
  }

  takeOne(): T {
    const token = this.queue.take()
    if (!this.cursor.lockstep) return token
    const { lastEnd, lastNext } = this.queue
    const start = this.cursor.consume(this.window.text.length - lastNext)
    if (!this.#owner.traits.bytes) return token
    const { bytes, position } = this.feed.buffer
    return bytes.subarray(start, position - (lastNext - (lastEnd as number))) as T
  }

  takeAll(): T[] {
    if (!this.cursor.lockstep) return this.queue.takeAll()
    return Array.from({ length: this.queue.ready }, () => this.takeOne())
  }

  /** Once the queue is empty: scans at most one piece of what is at hand. */
  scanOn(signals: WaitOptions): Progress {
    if (this.#ending === 'clean') return 'end'
    if (this.#ending) throw this.#ending.error
    this.#dropQueue()
    this.window.slide(this.#used)
    this.#used = 0
    return this.#scanNext() ? 'scanned' : this.refillAndScan(signals)
  }

  /** The rest of a `scanOn` that has found nothing in the feed's buffer. */
  refillAndScan(signals: WaitOptions): Progress {
    do {
      const supply = this.feed.refill(signals)
      if (supply === 'wait' || supply === 'read') return supply
      this.cursor.inputEnded = supply === 'end'
    } while (!this.#scanNext())
    return 'scanned'
  }

  /** Another reader took bytes that were decoded ahead: go on from where it stopped. */
  follow(): void {
    const { queue, window } = this
    const wasInToken = queue.lastEnd === undefined && queue.length === 0
    const linesBefore = wasInToken ? window.linesBeforeToken : window.linesBefore(queue.lastNext)
    this.#dropQueue()
    window.restart(linesBefore)
    this.#used = 0
    this.#ending = undefined
    this.cursor.follow()
    this.#owner.reset()
  }

  /** The scanner has gone to another input. What it read ahead stays for this one's next reader. */
  leave(): void {
    const { cursor } = this
    const text = this.#undelivered
    this.feed.leave(() => cursor.bytesOf(text))
  }

  /** The text that was decoded and not delivered, if all of it is still known. */
  get #undelivered(): string | undefined {
    const { lastEnd, lastNext, length } = this.queue
    if (this.#ending === 'clean' && length === 0) return ''
    return lastEnd === undefined ? this.window.sinceSlide : this.window.text.slice(lastNext)
  }

  #dropQueue(): void {
    this.#delimiter = this.delimiter
    this.queue.clear()
  }

  /** Gives false if the next piece needs more input. */
  #scanNext(): boolean {
    const piece = this.cursor.read()
    if (piece) this.#scanPiece(piece)
    return piece !== undefined
  }

  #scanPiece({ text: piece, last, fault }: Piece): void {
    const { window } = this
    const { scan, traits } = this.#owner
    window.text += piece
    const { text } = window
    try {
      this.#used = scan(text, last && fault === undefined)
      // What `scan` has left belongs to the open token, apart from a possible delimiter at its end.
      this.#checkLength(Math.max(this.#used, text.length - (traits.lookahead ?? LOOKAHEAD)))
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
    const { queue, window } = this
    const { length: queued, actionCount } = queue
    const end = window.text.length
    const lineEnds = window.linesBefore(end)
    this.#realEnd = end - this.#used
    try {
      window.previewRest(this.#used, REPLACEMENT, (rest) => this.#owner.scan(rest, true))
    } catch {
      // Whatever it makes of the bad character, the cause is the fault.
    }
    queue.shiftPlaces(queued, this.#used, end)
    queue.dropActions(actionCount, this.#realEnd)
    this.#realEnd = Infinity
    return new TextError('ERR_INVALID_ENCODING', this.#lineAfter(lineEnds), fault)
  }

  #lineAfter(lineEnds: number): number {
    const { delivered, length, skipped } = this.queue
    // Only LFs are counted, and rows may end in CR alone.
    const countsTokens = this.#owner.traits.lines !== undefined && lineEnds === 0
    return 1 + (countsTokens ? delivered + length + skipped : lineEnds)
  }

  /** Throws if the open token, up to `end`, exceeds `maxLength`. */
  #checkLength(end: number): void {
    const { heldBytes, tokenStart } = this.window
    // A UTF-16 unit takes three bytes at most, so few tokens have to be measured.
    if (heldBytes + (end - tokenStart) * 3 > this.#owner.maxLength) this.#measure(end)
  }

  #measure(end: number): void {
    const { maxLength, traits, isInQuotes } = this.#owner
    const size = this.window.tokenSize(end)
    if (size <= maxLength) return
    const subject = traits.lines === 'exactly' ? 'it' : 'what starts there'
    const hint = isInQuotes() ? '. Is a quote left open?' : ''
    throw new TextError(
      'ERR_TOKEN_TOO_LONG',
      this.#lineAfter(this.window.linesBeforeToken),
      `${subject} exceeds maxLength (${maxLength} bytes), with ${size} or more${hint}`,
    )
  }
}
