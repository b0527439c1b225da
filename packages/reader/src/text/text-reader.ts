import { inspect } from 'node:util'
import { checkKeys, checkWait, handOn, show, summary } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import { TextError } from '../errors.js'
import type { Input } from '../feed.js'
import { TEXT } from '../options.js'
import type { TextOptions } from './options.js'
import { Scanner } from './scanner.js'
import { split } from './split.js'

const NUMBER = /^([+-]?((\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|Infinity)|NaN)$/
const INTEGER = /^[+-]?\d+$/

/**
 * Reads numbers and booleans from tokens. Each call gives `undefined` at the end of input. One that
 * fails or is cancelled takes no token, so the same token can be read as another type.
 *
 * @example
 * ```ts
 * import { TextReader } from '@x/reader'
 *
 * const reader = new TextReader(Buffer.from('3 4.5'))
 * console.log(await reader.integer(), await reader.number()) // => 3 4.5
 * ```
 */
export class TextReader implements AsyncDisposable {
  readonly #tokens: Scanner<string>
  readonly #skipEmpty: boolean
  #pending: string | undefined
  #line = 1
  #afterLines = 0

  /** @param input A scanner of your choice, or an input whose tokens white space separates. */
  constructor(input: Input | Scanner<string>, options?: TextOptions) {
    checkKeys('TextReader', options, TEXT)
    options = handOn(options)
    this.#skipEmpty = !(input instanceof Scanner)
    this.#tokens = input instanceof Scanner ? input : split(input, [...' \t\n\v\f\r'], options)
  }

  /** The next token as it is. */
  string(options?: WaitOptions): Promise<string | undefined> {
    options = checkWait('TextReader.string', options)
    return this.#read('a string', (token) => token, options)
  }

  /** A decimal number with an optional exponent, `Infinity` or `NaN`. */
  number(options?: WaitOptions): Promise<number | undefined> {
    options = checkWait('TextReader.number', options)
    return this.#read(
      'a number',
      (token) => (NUMBER.test(token.trim()) ? Number(token) : undefined),
      options,
    )
  }

  /** A decimal integer that a number holds exactly. */
  integer(options?: WaitOptions): Promise<number | undefined> {
    options = checkWait('TextReader.integer', options)
    const parse = (token: string): number | undefined =>
      INTEGER.test(token.trim()) && Number.isSafeInteger(Number(token)) ? Number(token) : undefined
    return this.#read('a safe integer', parse, options)
  }

  /** A decimal integer of any size. */
  bigint(options?: WaitOptions): Promise<bigint | undefined> {
    options = checkWait('TextReader.bigint', options)
    return this.#read(
      'an integer',
      (token) => (INTEGER.test(token.trim()) ? BigInt(token) : undefined),
      options,
    )
  }

  /** `true` or `false`, in either case. */
  boolean(options?: WaitOptions): Promise<boolean | undefined> {
    options = checkWait('TextReader.boolean', options)
    const parse = (token: string): boolean | undefined =>
      /^(true|false)$/i.test(token.trim()) ? /t/i.test(token) : undefined
    return this.#read('true or false', parse, options)
  }

  /** Closes what its scanner opened. */
  close(): Promise<void> {
    return this.#tokens.close()
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #read<T>(
    what: string,
    parse: (token: string) => T | undefined,
    options?: WaitOptions,
  ): Promise<T | undefined> {
    while (this.#pending === undefined) {
      const token = await this.#tokens.next(options)
      if (token === undefined) return undefined
      this.#line += this.#afterLines
      this.#afterLines = (token + this.#tokens.delimiter).split('\n').length - 1
      if (token !== '' || !this.#skipEmpty) this.#pending = token
    }
    const value = parse(this.#pending)
    if (value === undefined)
      throw new TextError('ERR_INVALID_TOKEN', this.#line, `${show(this.#pending)} is not ${what}`)
    this.#pending = undefined
    return value
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('TextReader', { line: this.#line, tokens: this.#tokens.index })
  }
}
