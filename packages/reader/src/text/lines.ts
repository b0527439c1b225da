import { checkCount, checkKeys, handOn, warnOnce } from '@x/internal'
import type { Input } from '../feed.js'
import { BYTE_LINES, LINES } from '../options.js'
import { DEFAULT_MAX_LENGTH, type TextOptions, type TokenOptions } from './options.js'
import { Scanner } from './scanner.js'

/** What ends a line, besides LF and CRLF. */
export interface LineEndOptions {
  /** A lone CR ends a line too. A line that ends in CR then waits for the next byte. */
  cr?: boolean | undefined
}

/** Options of `lines`. */
export interface LinesOptions extends TextOptions, LineEndOptions {
  /** A line beyond `maxLength` is cut to it and the rest skipped, in place of the error. */
  truncate?: boolean | undefined
}

class Lines<T> extends Scanner<T> {
  /** Unset if the caller has not chosen. */
  readonly #loneCr: boolean | undefined
  readonly #cutAt: number
  /** The start of a line that goes on in the next piece. */
  #held = ''

  constructor(input: Input, options: LinesOptions | undefined, bytes: boolean) {
    const truncate = options?.truncate === true && !bytes
    super(input, truncate ? { ...options, maxLength: Infinity } : options, {
      bytes,
      lines: 'exactly',
      lookahead: 1,
    })
    this.#cutAt = truncate
      ? checkCount('maxLength', options.maxLength ?? DEFAULT_MAX_LENGTH, 1)
      : Infinity
    this.#loneCr = options?.cr === undefined ? undefined : options.cr === true
  }

  protected override reset(): void {
    this.#held = ''
  }

  protected override scan(text: string, atEnd: boolean): number {
    // A last CR may be the first half of a CRLF.
    const limit = !atEnd && text.charCodeAt(text.length - 1) === 13 ? text.length - 1 : text.length
    const start =
      this.#loneCr && text.includes('\r') ? this.#scanAny(text, limit) : this.#scanLf(text)
    if (this.#held.length <= this.#cutAt) this.#held += text.slice(start, limit)
    if (atEnd && start === 0 && this.index < 0) this.#checkOnlyLine()
    if (atEnd && this.#held !== '') this.#line(text, limit, limit, limit)
    return limit
  }

  #checkOnlyLine(): void {
    if (this.#loneCr !== undefined || !/\r./s.test(this.#held)) return
    warnOnce(
      'X_DOUBTFUL_SEPARATOR',
      'An input was read as one line, since it has CRs and no LF. If those end its lines, set the option "cr" to true. Otherwise set it to false.',
    )
  }

  #scanLf(text: string): number {
    let start = 0
    for (let lf = text.indexOf('\n'); lf >= 0; lf = text.indexOf('\n', start)) {
      this.#line(text, start, lf > start && text.charCodeAt(lf - 1) === 13 ? lf - 1 : lf, lf + 1)
      start = lf + 1
    }
    return start
  }

  #scanAny(text: string, limit: number): number {
    let start = 0
    let cr = -1
    let lf = -1
    for (;;) {
      if (cr < start) cr = text.indexOf('\r', start) >>> 0
      if (lf < start) lf = text.indexOf('\n', start) >>> 0
      const end = Math.min(cr, lf)
      if (end >= limit) return start
      const next = lf === end + 1 ? lf + 1 : end + 1
      this.#line(text, start, end, next)
      start = next
    }
  }

  #line(text: string, start: number, end: number, next: number): void {
    let line = text.slice(start, end)
    if (this.#held !== '') {
      line = this.#held + line
      this.#held = ''
    }
    if (line.length * 3 > this.#cutAt) line = cut(line, this.#cutAt)
    this.emit(line as T, end, next)
  }
}

/** The whole characters that fit in `size` bytes of UTF-8. */
function cut(text: string, size: number): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(size)).read)
}

/**
 * The lines of an input, without their LF or CRLF. A last line needs none.
 *
 * @example
 * ```ts
 * import { lines } from '@x/reader'
 *
 * for await (const line of lines(Buffer.from('one\r\ntwo'))) console.log(line)
 * // => one
 * // => two
 * ```
 */
export function lines(input: Input, options?: LinesOptions): Scanner<string> {
  checkKeys('lines', options, LINES)
  return new Lines<string>(input, handOn(options), false)
}

/**
 * As `lines`, but undecoded. Each is a view, valid until the next line or batch is asked for.
 *
 * @example
 * ```ts
 * import { byteLines } from '@x/reader'
 *
 * for await (const line of byteLines(Buffer.from('héllo\n'))) console.log(line.length) // => 6
 * ```
 */
export function byteLines(
  input: Input,
  options?: TokenOptions & LineEndOptions,
): Scanner<Uint8Array> {
  checkKeys('byteLines', options, BYTE_LINES)
  return new Lines<Uint8Array>(input, handOn(options), true)
}
