// Text is decoded and scanned a piece at a time. The tokens of one piece are queued, and a fault is
// thrown only once those before it are delivered. Positions are UTF-16 units within `#text`.
import { Buffer } from 'node:buffer'
import { ConcurrentAccessError } from '@x/buffer'
import { isCancelled, proceed, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { REPLACEMENT } from '../encoding/decoder.js'
import { encodingName } from '../encoding/labels.js'
import { binary } from '../encoding/single-byte.js'
import { checkChoice, checkCount, TextError } from '../errors.js'
import { Feed, type Input } from '../feed.js'
import { loop } from '../loop.js'
import { DEFAULT_MAX_LENGTH, type TextOptions, type Traits } from './options.js'
import { type Decoding, type Piece, TextCursor } from './text-cursor.js'

/** A delimiter that a scanner of the user's leaves unconsumed is taken to be shorter than this. */
const LOOKAHEAD = 1024

/**
 * Cuts an input into tokens. A new kind supplies `scan`.
 *
 * String tokens are slices, so a kept one keeps up to 32 KiB of text alive: `structuredClone`
 * detaches it. A cancelled call takes no token. Nothing that the caller opened is closed, except
 * that a loop left early ends the iterator of a stream, as any `for await` does.
 */
export abstract class Scanner<T = string> implements AsyncIterable<T>, AsyncDisposable {
  readonly #maxLength: number
  readonly #options: WaitOptions
  readonly #traits: Traits
  readonly #decoding: Decoding
  #feed!: Feed
  #cursor!: TextCursor
  #busy = false
  #inputEnded = false
  #scannedAll = false
  #failure: { error: unknown } | undefined

  #text = ''
  /** How much of the text `scan` consumed. */
  #used = 0
  /** Where the token that is not yet emitted starts; below 0 if in earlier pieces. */
  #start = 0
  /** The bytes, and the line ends, of that token in earlier pieces. */
  #heldBytes = 0
  #heldLines = 0
  /** The line ends before the text. */
  #linesBefore = 0

  /** The queue: each token, where it ends and where its delimiter ends. */
  #tokens: T[] = []
  readonly #ends: number[] = []
  readonly #nexts: number[] = []
  #taken = 0
  /** Where the last delivered token's delimiter ends. */
  #deliveredTo = 0
  #index = -1
  #delimiter = ''

  constructor(input: Input, options?: TextOptions)
  /** @internal */
  constructor(input: Input, options: TextOptions | undefined, traits: Traits)
  constructor(input: Input, options: TextOptions = {}, traits: Traits = {}) {
    const { encoding, invalid = 'throw' } = options
    this.#maxLength = checkCount('maxLength', options.maxLength ?? DEFAULT_MAX_LENGTH)
    this.#options = { signal: options.signal }
    this.#traits = traits
    this.#decoding = {
      named: traits.bytes
        ? binary.name
        : encoding === undefined
          ? encoding
          : encodingName(encoding),
      replace: checkChoice('invalid', invalid, ['throw', 'replace']) === 'replace',
      expectsNul: traits.expectsNul === true,
    }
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
    if ((end - this.#start) * 3 > this.#maxLength) this.#checkLength(end)
    const count = this.#tokens.push(token) - 1
    this.#ends[count] = end
    this.#nexts[count] = next
    this.#start = next
  }

  /** Throws the `TextError` for a fault at a place in the text. */
  protected refuse(at: number, cause: string): never {
    // With smaller pieces, the length would have been refused before this was seen.
    this.#checkLength(at)
    throw new TextError('ERR_INVALID_TOKEN', this.lineAt(at), cause)
  }

  /** The number of the line at a place in the text. */
  protected lineAt(at: number): number {
    const tokens = this.#index + 1 + this.#tokens.length - this.#taken
    if (this.#traits.lines === 'exactly') return 1 + tokens
    const breaks = this.#linesBefore + (at < 0 ? -this.#heldLines : countLines(this.#text, 0, at))
    // Only LFs are counted, and rows may end in CR alone.
    return 1 + (this.#traits.lines && breaks === 0 ? tokens : breaks)
  }

  /** The index of the last token that was delivered, from 0. */
  get index(): number {
    return this.#index
  }

  /** What ended the last token that was delivered: empty for one that the input ended. */
  get delimiter(): string {
    const last = this.#taken - 1
    if (last < 0) return this.#delimiter
    const delimiter = this.#text.slice(this.#ends[last], this.#nexts[last])
    return this.#traits.bytes ? Buffer.from(delimiter, 'latin1').toString() : delimiter
  }

  /** Whether invalid bytes were replaced, in the tokens so far or in the text decoded ahead. */
  get replaced(): boolean {
    return this.#cursor.replaced
  }

  /** The next token, or `undefined` at the end. */
  async next(options?: WaitOptions): Promise<T | undefined> {
    return (await this.#wait(options)) ? this.#takeOne() : undefined
  }

  /** The tokens in arrays, each of those at hand. The fast way. */
  batches(): AsyncIterableIterator<T[]> {
    const next = async (): Promise<T[] | undefined> =>
      (await this.#wait()) ? this.#takeAll() : undefined
    return loop(next, () => this.close())
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    const slow = loop(
      () => this.next(),
      () => this.close(),
    )
    return {
      ...slow,
      next: () => {
        if (!this.#ready || isCancelled(this.#options)) return slow.next()
        return Promise.resolve({ done: false, value: this.#takeOne() })
      },
    }
  }

  /** Closes what it opened, and starts afresh on another input. */
  async retarget(input: Input): Promise<void> {
    if (this.#busy) throw new ConcurrentAccessError('retarget a scanner')
    const old = this.#feed
    this.#aim(input)
    this.reset()
    await old.close()
  }

  /** Ends the iterator of a stream. A source or a buffer stays open, and can be scanned on. */
  close(): Promise<void> {
    return this.#feed.close()
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  get #ready(): boolean {
    return this.#taken < this.#tokens.length && !(this.#cursor.lockstep && this.#cursor.overtaken)
  }

  #aim(input: Input): void {
    this.#feed = new Feed(input, Infinity)
    this.#restart(undefined)
    this.#index = -1
    this.#linesBefore = 0
    this.#delimiter = ''
  }

  #restart(encoding: string | undefined): void {
    this.#cursor = new TextCursor(this.#feed, this.#decoding, encoding)
    this.#tokens = []
    this.#text = ''
    this.#taken =
      this.#used =
      this.#start =
      this.#deliveredTo =
      this.#heldBytes =
      this.#heldLines =
        0
    this.#inputEnded = this.#scannedAll = false
    this.#failure = undefined
  }

  #takeOne(): T {
    const taken = this.#taken++
    this.#index++
    if (!this.#cursor.lockstep) return this.#tokens[taken] as T
    const from = this.#deliveredTo
    this.#deliveredTo = this.#nexts[taken] as number
    const at = this.#cursor.consume(this.#deliveredTo - from)
    if (!this.#traits.bytes) return this.#tokens[taken] as T
    return this.#feed.buffer.bytes.subarray(at, at + (this.#ends[taken] as number) - from) as T
  }

  #takeAll(): T[] {
    const left = this.#tokens.length - this.#taken
    if (this.#cursor.lockstep) return Array.from({ length: left }, () => this.#takeOne())
    const batch = this.#taken === 0 ? this.#tokens : this.#tokens.slice(this.#taken)
    this.#taken += left
    this.#index += left
    // The array is the caller's now.
    this.#tokens = []
    return batch
  }

  /** Gives whether a token is ready, and false at the end. */
  async #wait(options?: WaitOptions): Promise<boolean> {
    if (this.#busy) throw new ConcurrentAccessError('read a token')
    const own = this.#options.signal
    const signal =
      own && options?.signal ? AbortSignal.any([own, options.signal]) : (options?.signal ?? own)
    this.#busy = true
    try {
      for (throwIfCancelled({ signal }); !this.#ready; throwIfCancelled({ signal })) {
        if (this.#cursor.overtaken) this.#follow()
        if (this.#failure) throw this.#failure.error
        if (this.#scannedAll) {
          this.#cursor.consumeAll()
          return false
        }
        const piece = this.#cursor.read(this.#inputEnded)
        if (piece) await proceed(this.#scanPiece(piece))
        else this.#inputEnded = !(await this.#feed.fill({ signal }))
      }
      return true
    } finally {
      this.#busy = false
    }
  }

  /** Another reader took bytes from the shared buffer: go on from where it stopped. */
  #follow(): void {
    this.#delimiter = this.delimiter
    const to = this.#deliveredTo
    this.#linesBefore += to < 0 ? -this.#heldLines : countLines(this.#text, 0, to)
    this.#restart(this.#cursor.encoding)
    this.reset()
  }

  #scanPiece({ text, last, fault }: Piece): void {
    this.#dropScanned()
    this.#text += text
    try {
      this.#used = this.scan(this.#text, last && fault === undefined)
      const surely = Math.max(this.#used, this.#text.length - (this.#traits.lookahead ?? LOOKAHEAD))
      if ((surely - this.#start) * 3 > this.#maxLength) this.#checkLength(surely)
      this.#scannedAll = last
      if (fault !== undefined) throw this.#scanToFault(fault)
      const done = Math.max(this.#used, this.#start)
      if (last && done < this.#text.length) this.refuse(done, 'the input ends within a token')
    } catch (error) {
      this.#failure = { error }
    }
  }

  /** Gets the tokens that waited only to see what follows them, by showing them a bad character. */
  #scanToFault(fault: string): TextError {
    const [good, used, queued] = [this.#text, this.#used, this.#tokens.length]
    const all = good + REPLACEMENT
    const line = this.#traits.lines === 'exactly' ? undefined : this.lineAt(good.length)
    this.#text = all.slice(used)
    this.#start -= used
    try {
      this.scan(this.#text, true)
    } catch {
      // Whatever it makes of the bad character, the cause is the fault.
    }
    this.#text = all
    for (let i = queued; i < this.#tokens.length; i++) {
      this.#ends[i] = (this.#ends[i] as number) + used
      this.#nexts[i] = (this.#nexts[i] as number) + used
      if ((this.#nexts[i] as number) > good.length) this.#tokens.length = i
    }
    return new TextError('ERR_INVALID_ENCODING', line ?? this.lineAt(0), fault)
  }

  /** Drops the delivered tokens and the consumed text, and keeps what the open token needs. */
  #dropScanned(): void {
    const [text, used, start] = [this.#text, this.#used, this.#start]
    const from = Math.min(Math.max(start, 0), used)
    if (start >= 0) this.#heldBytes = this.#heldLines = 0
    this.#heldBytes += this.#sizeOf(text.slice(from, used))
    if (this.#traits.lines !== 'exactly') {
      const held = countLines(text, from, used)
      this.#heldLines += held
      this.#linesBefore += countLines(text, 0, from) + held
    }
    this.#delimiter = this.delimiter
    this.#tokens = []
    this.#taken = this.#used = 0
    this.#text = text.slice(used)
    this.#start -= used
    this.#deliveredTo -= used
  }

  #sizeOf(text: string): number {
    return this.#traits.bytes ? text.length : Buffer.byteLength(text)
  }

  #checkLength(end: number): void {
    const start = this.#start
    const size =
      (start < 0 ? this.#heldBytes : 0) + this.#sizeOf(this.#text.slice(Math.max(start, 0), end))
    if (size <= this.#maxLength) return
    const cause = `${this.#traits.lines === 'exactly' ? 'it' : 'what starts there'} exceeds maxLength (${this.#maxLength} bytes), with ${size} or more`
    throw new TextError(
      'ERR_TOKEN_TOO_LONG',
      this.lineAt(start),
      cause + (this.#traits.quotes ? '. Is a quote left open?' : ''),
    )
  }
}

function countLines(text: string, from: number, to: number): number {
  const part = text.slice(from, to)
  let count = 0
  for (let at = part.indexOf('\n'); at >= 0; at = part.indexOf('\n', at + 1)) count++
  return count
}
