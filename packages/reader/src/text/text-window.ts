import { Buffer } from 'node:buffer'
import { countOf } from './count-of.js'

/** Twice the default `maxLength`. A scanner that cuts long lines must not keep them whole. */
const MOST_HELD_BYTES = 2 ** 21

/**
 * The text that is being scanned, and what has to be remembered of the text before it: its line
 * ends, and the part of the open token that lay there. Places are UTF-16 units within `text`.
 */
export class TextWindow {
  text = ''
  /** Where the open token, the one that is not yet emitted, starts or goes on. */
  tokenStart = 0
  /** The open token's bytes and line ends before the text. */
  heldBytes = 0
  /** The LFs before a place in the text, if the scanner has counted them. */
  counted: { at: number; count: number } | undefined
  #heldLines = 0
  /** The start of the token that was open at the last slide, unless that was too long to keep. */
  #heldText: string | undefined = ''
  /** Where that token starts or goes on in the text. */
  #firstStart = 0
  #linesBefore = 0
  readonly #isBinary: boolean
  readonly #countsLines: boolean

  /** @param isBinary Whether each unit of the text stands for one byte. */
  constructor(isBinary: boolean, countsLines: boolean) {
    this.#isBinary = isBinary
    this.#countsLines = countsLines
  }

  /** The open token is over, and the next starts at `at`. */
  startToken(at: number): void {
    this.tokenStart = at
    this.heldBytes = this.#heldLines = 0
  }

  /** The bytes of UTF-8 that the open token has up to `end`. */
  tokenSize(end: number): number {
    return this.heldBytes + this.#sizeOf(this.text.slice(this.tokenStart, end))
  }

  /** The LFs before a place. */
  linesBefore(at: number): number {
    return this.#linesBefore + this.#countLines(0, at)
  }

  get linesBeforeToken(): number {
    return this.linesBefore(this.tokenStart) - this.#heldLines
  }

  /** Drops the first `count` units. */
  slide(count: number): void {
    if (this.heldBytes === 0) this.#heldText = ''
    this.#firstStart = Math.max(this.tokenStart - count, 0)
    if (count === 0) return
    const from = Math.min(this.tokenStart, count)
    const held = this.#countLines(from, count)
    if (from < count) this.#hold(this.text.slice(from, count))
    this.#heldLines += held
    this.#linesBefore +=
      this.counted?.at === count ? this.counted.count : this.#countLines(0, from) + held
    this.counted = undefined
    this.tokenStart -= from
    this.text = this.text.slice(count)
  }

  /** The text from the token on that was open at the last slide, if it was kept. */
  get sinceSlide(): string | undefined {
    return this.#heldText?.concat(this.text.slice(this.#firstStart))
  }

  /** For the time of `look`, the window is the text after `count` units, followed by `more`. */
  previewRest(count: number, more: string, look: (text: string) => void): void {
    const [text, linesBefore] = [this.text, this.#linesBefore]
    const [heldText, firstStart] = [this.#heldText, this.#firstStart]
    this.slide(count)
    this.text += more
    try {
      look(this.text)
    } finally {
      this.text = text
      this.counted = undefined
      this.#linesBefore = linesBefore
      this.#heldText = heldText
      this.#firstStart = firstStart
    }
  }

  /** Starts afresh with no text, after so many line ends. */
  restart(linesBefore: number): void {
    this.text = ''
    this.counted = undefined
    this.#linesBefore = linesBefore
    this.#heldText = ''
    this.#firstStart = 0
    this.startToken(0)
  }

  #hold(part: string): void {
    this.heldBytes += this.#sizeOf(part)
    this.#heldText = this.heldBytes > MOST_HELD_BYTES ? undefined : this.#heldText + part
  }

  #sizeOf(text: string): number {
    return this.#isBinary ? text.length : Buffer.byteLength(text)
  }

  #countLines(from: number, to: number): number {
    return this.#countsLines ? countOf('\n', this.text.slice(from, to)) : 0
  }
}
