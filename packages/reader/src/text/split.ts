import { Buffer } from 'node:buffer'
import { checkCount, checkKeys, handOn } from '@x/internal'
import type { Input } from '../feed.js'
import { SPLIT, TOKENS } from '../options.js'
import { Delimiters, delimiterList } from './delimiters.js'
import { openPattern } from './open-pattern.js'
import { DEFAULT_MAX_LENGTH, type TextOptions, type TokenOptions } from './options.js'
import { Scanner } from './scanner.js'

/** Options of `split`. */
export interface SplitOptions extends TextOptions {
  /**
   * For a regular expression: the most characters that a lookbehind or a backreference may span.
   * A token waits until as many have followed, or the input ends. Default 256.
   */
  lookahead?: number | undefined
}

class Split<T> extends Scanner<T> {
  readonly #delimiters: Delimiters
  #held = ''

  constructor(
    input: Input,
    list: readonly string[],
    options: TextOptions | undefined,
    bytes: boolean,
  ) {
    const delimiters = new Delimiters(list)
    super(input, options, {
      bytes,
      lookahead: delimiters.longest,
      expectsNul: list.join('').includes('\0'),
    })
    this.#delimiters = delimiters
  }

  protected override reset(): void {
    this.#held = ''
  }

  protected override scan(text: string, atEnd: boolean): number {
    const delimiters = this.#delimiters
    let start = 0
    for (
      let end = delimiters.find(text, 0, atEnd);
      end >= 0;
      end = delimiters.find(text, start, atEnd)
    ) {
      this.emit((this.#held + text.slice(start, end)) as T, end, delimiters.end)
      this.#held = ''
      start = delimiters.end
    }
    const limit = delimiters.settled(text, start, atEnd)
    this.#held += text.slice(start, limit)
    if (atEnd && this.#held !== '') this.emit(this.#held as T, limit, limit)
    return limit
  }
}

/** Up to this length, text that may be the start of a separator is searched again at every piece. */
const SHORT_SEPARATOR = 1024

class PatternSplit extends Scanner<string> {
  readonly #pattern: RegExp
  readonly #openPattern: RegExp
  readonly #lookahead: number
  #held = ''
  /** The length of the text that the last search left undecided. */
  #undecided = 0
  /** The text before this piece, for lookbehind, `^` and `\b`. */
  #context = ''

  constructor(input: Input, pattern: RegExp, options: SplitOptions | undefined) {
    const lookahead = checkCount('lookahead', options?.lookahead ?? 256, 1)
    // A separator that is still growing is no token, but has to end somewhere too.
    const longest = Math.max(options?.maxLength ?? 0, DEFAULT_MAX_LENGTH)
    super(input, options, {
      lookahead: Math.ceil((lookahead + longest) * 1.25),
      expectsNul: pattern.test('\0'),
    })
    this.#lookahead = lookahead
    this.#pattern = new RegExp(pattern.source, `${pattern.flags.replace(/[gy]/g, '')}g`)
    this.#openPattern = openPattern(this.#pattern, lookahead)
  }

  protected override reset(): void {
    this.#held = this.#context = ''
    this.#undecided = 0
  }

  protected override scan(piece: string, atEnd: boolean): number {
    // Searching a long separator again only once it has grown by a share keeps the work linear.
    const waitsForMore = this.#undecided > this.#lookahead + SHORT_SEPARATOR
    if (waitsForMore && !atEnd && piece.length < this.#undecided * 1.25) return 0
    const pattern = atEnd ? this.#pattern : this.#openPattern
    const base = this.#context.length
    const text = this.#context + piece
    const settled = atEnd ? text.length : text.length - this.#lookahead
    let start = base
    let limit = settled
    pattern.lastIndex = base
    for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
      const [end, next] = [match.index, pattern.lastIndex]
      if (next > settled || end === text.length) {
        limit = Math.min(end, settled)
        break
      }
      if (next === end) pattern.lastIndex += (text.codePointAt(end) as number) > 0xffff ? 2 : 1
      // As in String.split, an empty match does not cut off an empty token.
      if (next === start && this.#held === '') continue
      this.emit(this.#held + text.slice(start, end), end - base, next - base)
      this.#held = ''
      start = next
    }
    // Not between the halves of a surrogate pair.
    if (limit > start && (text.codePointAt(limit - 1) as number) > 0xffff) limit--
    limit = Math.max(limit, start)
    this.#held += text.slice(start, limit)
    this.#context = text.slice(Math.max(0, limit - this.#lookahead), limit)
    if (atEnd && this.#held !== '') this.emit(this.#held, piece.length, piece.length)
    this.#undecided = text.length - limit
    return limit - base
  }
}

/**
 * The tokens between a delimiter, any of a list of them (the longest wins), or the matches of a
 * regular expression. Empty tokens stay, but none is made up after the last delimiter.
 *
 * @example
 * ```ts
 * import { split } from '@x/reader'
 *
 * for await (const word of split(Buffer.from('a; b'), /; ?/)) console.log(word)
 * // => a
 * // => b
 * ```
 */
export function split(
  input: Input,
  separator: string | readonly string[] | RegExp,
  options?: SplitOptions,
): Scanner<string> {
  checkKeys('split', options, SPLIT)
  options = handOn(options)
  if (separator instanceof RegExp) return new PatternSplit(input, new RegExp(separator), options)
  return new Split<string>(input, delimiterList(separator), options, false)
}

/**
 * As `split`, but undecoded. Each is a view, valid until the next token or batch is asked for.
 *
 * @example
 * ```ts
 * import { byteSplit } from '@x/reader'
 *
 * const names = byteSplit(Buffer.from('one\0two\0'), Uint8Array.of(0))
 * console.log((await names.next())?.length) // => 3
 * ```
 */
export function byteSplit(
  input: Input,
  delimiter: string | Uint8Array | readonly (string | Uint8Array)[],
  options?: TokenOptions,
): Scanner<Uint8Array> {
  checkKeys('byteSplit', options, TOKENS)
  options = handOn(options)
  const list = delimiterList(delimiter, true).map((one) => Buffer.from(one).toString('latin1'))
  return new Split<Uint8Array>(input, list, options, true)
}
