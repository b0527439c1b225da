// Text is decoded a piece at a time and split as a string, which is several times as fast as decoding
// each token. Where others share the buffer, each delivered token is then mapped back to its bytes.

import { checkChoice, joinBytes } from '@x/internal'
import { asBuffer, type Decoder } from '../encoding/decoder.js'
import { findBom } from '../encoding/detect.js'
import { decoderFor, encodingName } from '../encoding/labels.js'
import { NulScreen } from '../encoding/nul-screen.js'
import { binary } from '../encoding/single-byte.js'
import type { Feed } from '../feed.js'
import type { TextOptions, Traits } from './options.js'
import { cannotHandOn, undecode } from './undecode.js'

/** Small enough to stay in the processor's cache, and that a kept token pins little memory. */
const PIECE = 32 * 1024
const SMALLEST_PIECE = 16

export interface Decoding {
  /** The encoding that the caller named, or `bytes` for no decoding at all. */
  readonly named: string | undefined
  readonly replace: boolean
  /** Whether NULs belong in this input, so that they are no sign of UTF-16. */
  readonly expectsNul: boolean
}

export function decodingOf({ encoding, invalid = 'throw' }: TextOptions, traits: Traits): Decoding {
  const name = (): string | undefined =>
    encoding === undefined ? undefined : encodingName(encoding)
  return {
    named: traits.bytes ? binary.name : name(),
    replace: checkChoice('invalid', invalid, ['throw', 'replace']) === 'replace',
    expectsNul: traits.expectsNul === true,
  }
}

export interface Piece {
  text: string
  /** Nothing follows: the input has ended, or `fault` says why it cannot be read on. */
  last: boolean
  fault?: string
}

/**
 * Decodes a feed ahead of what has been consumed. In lockstep it leaves the bytes in the buffer,
 * and consumes them token by token.
 */
export class TextCursor {
  /** Whether invalid bytes were replaced. */
  replaced = false
  /** Whether the feed has said that no more input comes. */
  inputEnded = false
  /** Whether bytes stay in the buffer until `consume` takes them. */
  readonly lockstep: boolean
  readonly #feed: Feed
  readonly #decoding: Decoding
  #decoder: Decoder | undefined
  /** Offsets in the input: of the next byte to decode, and of the next one to consume. */
  #decodedTo = 0
  #consumedTo = 0
  /** Where this cursor last took over, and what lay between the feed's count and the buffer's. */
  #startedAt = 0
  #skew = 0
  #pieceSize = PIECE
  /** The BOM, which is consumed with the first token. */
  #bomSize = 0
  /** The units of text that were decoded and not yet consumed. */
  #unitsAhead = 0
  /** The last of those, from invalid bytes on, which were not given out. */
  #unitsWithheld = 0
  /** The size of the last piece, in bytes and in units. */
  #lastBytes = 0
  #lastUnits = 0
  /** Set while a NUL would be suspect. */
  #screen: NulScreen | undefined

  constructor(feed: Feed, decoding: Decoding) {
    this.#feed = feed
    this.#decoding = decoding
    this.lockstep = feed.shared || decoding.named === binary.name
    if (decoding.named === binary.name) this.#decoder = binary
    this.#takeOver()
  }

  /** Whether another reader has moved the feed, so that what was decoded ahead is void. */
  get overtaken(): boolean {
    if (!this.#feed.shared) return false
    // A seek to the same offset changes only the buffer's own count.
    return (
      this.#feed.offset !== this.#consumedTo ||
      this.#feed.buffer.offset + this.#skew !== this.#consumedTo
    )
  }

  /**
   * Goes on from where another reader has stopped. What was decoded ahead is void, since a binary
   * body is no text, and the other will likely come again as soon. To keep that waste in proportion,
   * pieces start at the length of the last run, and then grow.
   */
  follow(): void {
    this.#pieceSize = Math.min(Math.max(this.#consumedTo - this.#startedAt, SMALLEST_PIECE), PIECE)
    this.#decoder = this.#decoder?.restarted?.() ?? this.#decoder
    this.#takeOver()
  }

  /** The next piece of text, or nothing if that needs more input. */
  read(): Piece | undefined {
    const ended = this.inputEnded
    const decoder = this.#decoder ?? this.#chooseDecoder(ended)
    if (!decoder) return undefined
    const { buffer } = this.#feed
    const start = buffer.position + this.#decodedTo - this.#consumedTo
    if (start === buffer.limit && !ended) return undefined
    let end = Math.min(start + this.#pieceSize, buffer.limit)
    this.#pieceSize = Math.min(this.#pieceSize * 2, PIECE)
    let fault: string | undefined
    if (this.#screen) {
      const [length, cause] = this.#screen.screen(buffer.bytes.subarray(start, buffer.limit), ended)
      if (this.#screen.isOver) this.#screen = undefined
      end = Math.min(end, start + length)
      fault = cause
    }
    const last = fault !== undefined || (ended && end === buffer.limit)
    const { text, used, invalidAt } = decoder.decode(asBuffer(buffer.bytes, start, end), last)
    if (used === 0 && !last) return undefined
    this.#screen?.pass(buffer.bytes.subarray(start, start + used))
    this.#decodedTo += used
    if (!this.lockstep) this.#skip(this.#decodedTo - this.#consumedTo)
    this.#unitsAhead += text.length
    this.#lastBytes = used
    this.#lastUnits = text.length
    if (invalidAt >= 0 && !this.#decoding.replace) {
      this.#unitsWithheld = text.length - invalidAt
      return {
        text: text.slice(0, invalidAt),
        last: true,
        fault: fault ?? invalidBytes(decoder.name),
      }
    }
    this.replaced ||= invalidAt >= 0
    return fault === undefined ? { text, last } : { text, last, fault }
  }

  /** Consumes the bytes of all but the last `kept` units of text, and gives their index in the buffer. */
  consume(kept: number): number {
    const { buffer } = this.#feed
    const units = this.#unitsAhead - this.#unitsWithheld - kept
    const start = buffer.position + this.#bomSize
    const ahead = this.#decodedTo - this.#consumedTo - this.#bomSize
    const decoder = this.#decoder as Decoder
    const size =
      ahead === this.#unitsAhead && decoder.name === 'utf-8'
        ? units
        : decoder.measure(buffer.bytes, start, start + ahead, units)
    this.#skip(this.#bomSize + size)
    this.#unitsAhead -= units
    this.#bomSize = 0
    return start
  }

  /**
   * The bytes that were consumed for `text`, which is the end of what `read` has given. Those of the
   * last piece lie just behind the buffer's position, until a refill. Throws if it cannot tell them.
   */
  bytesOf(text: string | undefined): Uint8Array {
    const decoder = this.#decoder
    if (this.lockstep || !decoder) return new Uint8Array(0)
    if (text === undefined) throw cannotHandOn('the start of a very long token')
    const { bytes, position } = this.#feed.buffer
    const start = position - this.#lastBytes
    const isFirst = this.#decodedTo - this.#lastBytes === this.#startedAt
    const units = text.length + this.#unitsWithheld
    if (start < 0 || units === 0 || (decoder.restarted && !isFirst)) {
      if (this.#unitsWithheld > 0) throw cannotHandOn('invalid bytes')
      return undecode(text, decoder, this.replaced)
    }
    const delivered = this.#lastUnits - units
    if (delivered > 0) {
      const size = (decoder.restarted?.() ?? decoder).measure(bytes, start, position, delivered)
      return bytes.subarray(start + size, position)
    }
    const earlier = undecode(text.slice(0, -delivered), decoder, this.replaced)
    return joinBytes(earlier, bytes.subarray(start, position))
  }

  /** Consumes all that was decoded. */
  consumeAll(): void {
    this.#skip(this.#decodedTo - this.#consumedTo)
    this.#unitsAhead = this.#bomSize = 0
  }

  #takeOver(): void {
    const feed = this.#feed
    this.#decodedTo = this.#consumedTo = this.#startedAt = feed.offset
    this.#skew = feed.offset - feed.buffer.offset
    this.#unitsAhead = this.#unitsWithheld = this.#bomSize = 0
    this.#lastBytes = this.#lastUnits = 0
    this.#screen = undefined
    this.inputEnded = false
  }

  #skip(size: number): void {
    this.#feed.buffer.consume(size)
    this.#consumedTo += size
  }

  #chooseDecoder(ended: boolean): Decoder | undefined {
    const { named, expectsNul } = this.#decoding
    const bom = findBom(this.#feed.buffer.peek(), ended, named)
    if (bom === 'more') return undefined
    this.#bomSize = bom?.size ?? 0
    this.#decodedTo += this.#bomSize
    if (!bom && !named && !expectsNul) this.#screen = new NulScreen()
    this.#decoder = decoderFor(bom?.name ?? named ?? 'utf-8')
    return this.#decoder
  }
}

function invalidBytes(encoding: string): string {
  const others =
    encoding === 'utf-8' ? ', such as windows-1252, or utf-16le for UTF-16 without a BOM' : ''
  return `it is not valid ${encoding}. Name the right encoding${others}`
}
