import { format } from 'node:util'
import { checkKeys, show, warnOnce } from '@x/internal'
import { TEXT_WRITER } from '../options.js'
import { Outlet, type Output } from '../outlet.js'

/**
 * Writes numbers, booleans and words as tokens of UTF-8 that a `TextReader` reads back exactly.
 * `print` writes free text.
 *
 * @example
 * ```ts
 * import { TextWriter } from '@x/reader'
 *
 * console.log(new TextWriter().write(3, true).buffer.toString()) // => 3 true
 * console.log(new TextWriter().print('%d good men', 3).buffer.toString()) // => 3 good men
 * ```
 */
export class TextWriter extends Outlet {
  readonly #separator: string
  #needsSeparator = false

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
    this.buffer.append(this.#needsSeparator ? this.#separator + text : text)
    this.#needsSeparator = true
    return this
  }

  /**
   * Writes text as it is, with no separator before it and no line end after it. With `values`, it is
   * formatted by `util.format`. A token that follows is kept apart from it.
   */
  print(text: string, ...values: unknown[]): this {
    if (typeof text !== 'string') throw new TypeError(`text must be a string, got ${show(text)}`)
    const printed = format(text, ...values)
    if (printed === '') return this
    this.buffer.append(printed)
    this.#needsSeparator = !printed.endsWith('\n') && !printed.endsWith(this.#separator)
    return this
  }

  /** Ends the line with LF. */
  newline(): this {
    this.buffer.append('\n')
    this.#needsSeparator = false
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
        `Cannot write ${show(value)} as one token: it is empty or holds a separator. For free text, use print`,
      )
    }
    warnOnce(
      'X_TOKEN_WHITE_SPACE',
      'TextWriter wrote a token with a form feed or a vertical tab, where a TextReader splits it. Read it with a scanner that names its separators',
    )
    return token
  }
}
