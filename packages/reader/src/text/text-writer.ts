import { checkKeys, show, warnOnce } from '@x/internal'
import { TEXT_WRITER } from '../options.js'
import { Outlet, type Output } from '../outlet.js'

/**
 * Writes numbers, booleans and words as tokens of UTF-8 that a `TextReader` reads back exactly.
 *
 * @example
 * ```ts
 * import { TextWriter } from '@x/reader'
 *
 * console.log(new TextWriter().write(3, true).buffer.toString()) // => 3 true
 * ```
 */
export class TextWriter extends Outlet {
  readonly #separator: string
  #lineBegun = false

  /** `separator` goes between the tokens of a line. It is a space by default. */
  constructor(output?: Output, options?: { separator?: string | undefined }) {
    super(output)
    checkKeys('TextWriter', options, TEXT_WRITER)
    this.#separator = options?.separator ?? ' '
    if (typeof this.#separator !== 'string' || this.#separator === '') {
      throw new TypeError(
        `separator must be a string that is not empty, got ${show(this.#separator)}`,
      )
    }
  }

  /**
   * Writes each value as a token. A string that is empty or holds a separator is refused. One with a
   * form feed or a vertical tab is written with a warning, since a `TextReader` splits there.
   */
  write(...values: (number | bigint | boolean | string)[]): this {
    if (values.length === 0) return this
    const text = values.map((value) => this.#format(value)).join(this.#separator)
    this.buffer.append(this.#lineBegun ? this.#separator + text : text)
    this.#lineBegun = true
    return this
  }

  /** Ends the line with LF. */
  newline(): this {
    this.buffer.append('\n')
    this.#lineBegun = false
    return this
  }

  #format(value: unknown): string {
    if (!/^(number|bigint|boolean|string)$/.test(typeof value)) {
      throw new TypeError(
        `A token must be a number, a bigint, a boolean or a string, got ${show(value)}`,
      )
    }
    const token = Object.is(value, -0) ? '-0' : String(value)
    const breaks = this.#separator.trim() === '' ? /^$|[ \t\n\v\f\r]/ : /[\r\n]/
    const holdsSeparator = token.includes(this.#separator)
    if (!breaks.test(token) && !holdsSeparator) return token
    if (holdsSeparator || /^$|[ \t\r\n]/.test(token)) {
      throw new RangeError(
        `Cannot write ${show(value)} as one token: it is empty or holds a separator`,
      )
    }
    warnOnce(
      'X_TOKEN_WHITE_SPACE',
      'TextWriter wrote a token with a form feed or a vertical tab, where a TextReader splits it. Read it with a scanner that names its separators',
    )
    return token
  }
}
