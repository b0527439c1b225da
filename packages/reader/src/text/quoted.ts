import { checkChoice, checkKeys, handOn } from '@x/internal'
import { TextError } from '../errors.js'
import type { Input } from '../feed.js'
import { QUOTED } from '../options.js'
import { Delimiters, delimiterList } from './delimiters.js'
import type { TextOptions } from './options.js'
import { Scanner } from './scanner.js'

/** Options of `quoted`. */
export interface QuotedOptions extends TextOptions {
  /** Default: a space, a tab, LF and CRLF. */
  delimiters?: string | readonly string[] | undefined
  /** Each of these characters opens a quote, which the same one closes. Default `"`. */
  quotes?: string | undefined
  /**
   * `backslash` (the default) takes any next character as it is, in a quote or not.
   * `double` takes two quote characters within a quote for one.
   */
  escape?: 'backslash' | 'double' | undefined
}

class Quoted extends Scanner<string> {
  /** What matters outside a quote, and within each kind of quote. */
  readonly #outside: Delimiters
  readonly #inside = new Map<string, Delimiters>()
  readonly #backslash: boolean
  #held = ''
  /** Whether the token has begun: an empty quote is a token too. */
  #begun = false
  #quote: Delimiters | undefined
  #quoteLine = 0

  constructor(input: Input, options: QuotedOptions = {}) {
    const list = delimiterList(options.delimiters ?? [' ', '\t', '\n', '\r\n'])
    const quotes = [...(options.quotes ?? '"')]
    const backslash =
      checkChoice('escape', options.escape ?? 'backslash', ['backslash', 'double']) === 'backslash'
    const marks = backslash ? [...quotes, '\\'] : quotes
    if (marks.some((mark) => list.join('').includes(mark))) {
      throw new RangeError(
        `A delimiter must not hold a quote or escape character, got ${JSON.stringify(list)}`,
      )
    }
    const outside = new Delimiters([...list, ...marks])
    super(input, options, {
      lookahead: Math.max(outside.longest, 4),
      expectsNul: list.join('').includes('\0'),
    })
    this.#outside = outside
    this.#backslash = backslash
    for (const quote of quotes)
      this.#inside.set(quote, new Delimiters([quote, backslash ? '\\' : quote + quote]))
  }

  protected override get isInQuotes(): boolean {
    return this.#quote !== undefined
  }

  protected override reset(): void {
    this.#held = ''
    this.#begun = false
    this.#quote = undefined
  }

  protected override scan(text: string, atEnd: boolean): number {
    let at = 0
    let openedAt = -1
    for (;;) {
      const marks = this.#quote ?? this.#outside
      const found = marks.find(text, at, atEnd)
      const upTo = found < 0 ? marks.settled(text, at, atEnd) : found
      this.#held += text.slice(at, upTo)
      at = upTo
      if (found < 0) break
      const mark = text.slice(found, marks.end)
      if (this.#backslash && mark === '\\') {
        if (marks.end === text.length && !atEnd) break
        this.#held += text[marks.end] ?? mark
        at = Math.min(marks.end + 1, text.length)
        continue
      }
      at = marks.end
      if (this.#quote && this.#inside.has(mark)) {
        this.#quote = undefined
      } else if (this.#quote) {
        this.#held += mark.slice(mark.length / 2)
      } else if (this.#inside.has(mark)) {
        this.#quote = this.#inside.get(mark)
        this.#begun = true
        openedAt = found
      } else {
        this.emit(this.#held, found, at)
        this.reset()
      }
    }
    if (this.#quote && openedAt >= 0) this.#quoteLine = this.lineAt(openedAt)
    if (atEnd && this.#quote) throw unclosedQuote(this.#quoteLine)
    if (atEnd && (this.#begun || this.#held !== '')) this.emit(this.#held, at, at)
    return at
  }
}

export function unclosedQuote(line: number): TextError {
  return new TextError('ERR_UNCLOSED_QUOTE', line, 'a quote opens there and is never closed')
}

/**
 * As `split`, but delimiters within quotes do not count. Quotes and escapes are taken out.
 *
 * @example
 * ```ts
 * import { quoted } from '@x/reader'
 *
 * for await (const word of quoted(Buffer.from('say "hello world"'))) console.log(word)
 * // => say
 * // => hello world
 * ```
 */
export function quoted(input: Input, options?: QuotedOptions): Scanner<string> {
  checkKeys('quoted', options, QUOTED)
  return new Quoted(input, handOn(options))
}
