import { BufferedOutput, BufferOverflowError } from '@x/buffer'
import {
  appendsToContent,
  checkChoice,
  checkKeys,
  isFromForEach,
  show,
  warnOfIgnored,
} from '@x/internal'
import { ROW_WRITER } from '../options.js'
import { Outlet, type Output } from '../outlet.js'
import { DECLINED, FieldFormat, isWellFormed, STORE_ROOM } from './field-format.js'
import { checkRecord, WrittenHeader } from './written-header.js'

/** Options of a `RowWriter`. */
export interface RowWriterOptions {
  /**
   * The names of the columns, which are written even if no row follows. With true, the first row
   * gives them: an object by its keys, and an array by its values. They are not written again
   * to a file that is opened for appending and has content, and neither is the `bom`.
   */
  header?: readonly string[] | boolean | undefined
  /** One or more characters. Default `,`. */
  separator?: string | undefined
  /** What ends a row. Default CRLF. */
  newline?: '\r\n' | '\n' | '\r' | undefined
  /** Begins with a byte order mark, by which Excel knows UTF-8. Default false. */
  bom?: boolean | undefined
  /**
   * By default, a string that a spreadsheet would run as a formula gets an apostrophe in front.
   * With `keep`, it stays as it is.
   */
  formulas?: 'escape' | 'keep' | undefined
}

function checkSeparator(separator: string): string {
  if (typeof separator !== 'string')
    throw new TypeError(`separator must be a string, got ${show(separator)}`)
  if (separator === 'auto')
    throw new RangeError("separator must be the very characters to write: 'auto' is for reading")
  if (/^[^"\r\n\ufeff]+$/.test(separator) && isWellFormed(separator)) return separator
  throw new RangeError(
    `separator must be one or more characters, and no quote or line end, got ${show(separator)}`,
  )
}

function headerOf(header: unknown): WrittenHeader | undefined {
  if (typeof header === 'boolean') return undefined
  if (Array.isArray(header)) return new WrittenHeader(header)
  throw new TypeError(`header must be an array of names, or a boolean, got ${show(header)}`)
}

/**
 * Writes rows as CSV in UTF-8, synchronously, and quotes the fields that need it. Over a sink,
 * nothing goes out until `drain`, `flush` or the end of an `await using`.
 *
 * @example
 * ```ts
 * import { RowWriter } from '@x/reader'
 *
 * const output = new RowWriter(undefined, { header: ['id', 'name'], newline: '\n' })
 * output.write({ id: 7, name: 'Doe, Jane' })
 * process.stdout.write(output.buffer.take())
 * // => id,name
 * // => 7,"Doe, Jane"
 * ```
 */
export class RowWriter extends Outlet {
  readonly #format: FieldFormat
  readonly #separator: Uint8Array
  readonly #newline: Uint8Array
  /** With this many bytes free, a stored field fits together with what follows it. */
  readonly #room: number
  /** Whether the first row names the columns. */
  readonly #takesHeader: boolean
  /** False where it appends to a file, which has its BOM and header already. */
  readonly #beginsTable: boolean
  #header: WrittenHeader | undefined

  constructor(output?: Output, options?: RowWriterOptions) {
    super(output)
    checkKeys('RowWriter', options, ROW_WRITER)
    const separator = checkSeparator(options?.separator ?? ',')
    const newline = checkChoice('newline', options?.newline ?? '\r\n', ['\r\n', '\n', '\r'])
    const formulas = checkChoice('formulas', options?.formulas ?? 'escape', ['escape', 'keep'])
    const hasBom = checkChoice('bom', options?.bom ?? false, [true, false])
    const encoder = new TextEncoder()
    this.#format = new FieldFormat(separator, formulas === 'escape')
    this.#separator = encoder.encode(separator)
    this.#newline = encoder.encode(newline)
    this.#room = STORE_ROOM + Math.max(this.#separator.length, this.#newline.length)
    this.#takesHeader = options?.header === true
    this.#header = headerOf(options?.header ?? false)
    const sink = output instanceof BufferedOutput ? output.sink : output
    this.#beginsTable = !appendsToContent(sink)
    if (!this.#beginsTable) return
    const before = this.buffer.readable
    try {
      if (hasBom) this.buffer.append('\ufeff')
      if (this.#header) this.#writeFields(this.#header.names)
    } catch (error) {
      this.buffer.truncate(before)
      throw error
    }
  }

  /**
   * Writes one row: an array, or an object whose keys are in the header. A field is a string, a
   * number, a bigint, a boolean or a `Date`. `null`, `undefined` and a missing key are written
   * empty. A call that throws has written nothing.
   */
  write(row: readonly unknown[] | object): this
  write(row: object, second?: unknown, third?: unknown): this {
    if (second !== undefined && !isFromForEach(row, second, third))
      warnOfIgnored('RowWriter.write', 'It writes one row, so call it for each.')
    const header = this.#header
    const before = this.buffer.readable
    try {
      if (header) this.#writeUnder(header, row)
      else if (this.#takesHeader) this.#writeFirst(row)
      else this.#writeFields(checkArray(row))
      return this
    } catch (error) {
      if (error instanceof BufferOverflowError && this.full)
        error.message += '. In a long loop, add: if (writer.full) await writer.drain()'
      this.buffer.truncate(before)
      this.#header = header
      throw error
    }
  }

  #writeFirst(row: object): void {
    const isArray = Array.isArray(row)
    if (!isArray) checkRecord(row)
    this.#header = new WrittenHeader(isArray ? row : Object.keys(row))
    if (this.#beginsTable) this.#writeFields(this.#header.names)
    if (!isArray) this.#writeUnder(this.#header, row)
  }

  #writeUnder(header: WrittenHeader, row: object): void {
    const values = Array.isArray(row) ? row : header.valuesOf(row)
    if (values.length !== header.names.length) {
      throw new RangeError(
        `Cannot write a row of ${values.length} fields: the header has ${header.names.length}`,
      )
    }
    this.#writeFields(values)
  }

  #writeFields(values: readonly unknown[]): void {
    const { buffer } = this
    const last = values.length - 1
    if (last <= 0 && (values[0] ?? '') === '') {
      // Most readers skip a blank line, so a lone empty field gets quotes.
      buffer.append(last === 0 ? '""' : '').append(this.#newline)
      return
    }
    const format = this.#format
    // The stored fields end at `at`. The buffer learns of them only before it is used otherwise.
    let { bytes, limit: at } = buffer
    for (let i = 0; i <= last; i++) {
      const ending = i < last ? this.#separator : this.#newline
      const end = bytes.length - at >= this.#room ? format.store(bytes, at, values[i]) : DECLINED
      if (end === DECLINED) {
        buffer.claim(at - buffer.limit)
        buffer.append(this.#formatted(values[i], i)).append(ending)
        bytes = buffer.bytes
        at = buffer.limit
      } else {
        at = end
        for (let j = 0; j < ending.length; j++) bytes[at++] = ending[j] as number
      }
    }
    buffer.claim(at - buffer.limit)
  }

  #formatted(value: unknown, index: number): string {
    try {
      return this.#format.format(value)
    } catch (error) {
      const name = this.#header?.names[index]
      if (error instanceof Error)
        error.message += `, in column ${name === undefined ? index + 1 : show(name)}`
      throw error
    }
  }
}

function checkArray(row: unknown): readonly unknown[] {
  if (Array.isArray(row)) return row
  checkRecord(row)
  throw new TypeError(
    'Cannot write an object as a row without a header. Name the columns with the option header, or write an array',
  )
}
