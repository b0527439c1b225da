import { checkKeys, handOn, warnOnce } from '@x/internal'
import type { TextError } from '../errors.js'
import type { Input } from '../feed.js'
import { ROWS } from '../options.js'
import type { TextOptions } from './options.js'
import { Rows } from './row-scanner.js'
import { type AnyRowsOptions, rowSettings } from './row-settings.js'
import type { Scanner } from './scanner.js'

/** Options of `rows`. `maxLength` holds for a whole row. */
export interface RowsOptions extends TextOptions {
  /**
   * One or more characters. Default `,`. With `auto`, a first line such as `sep=;` decides, or else
   * the first 50 lines choose among comma, semicolon, tab and bar.
   */
  separator?: string | undefined
  /** Another name for `separator`, which counts if both are given. */
  delimiter?: string | undefined
  /** The character that quotes a field. Default `"`. With false, quotes are plain characters. */
  quote?: string | boolean | undefined
  /** Drops white space around each field, also outside its quotes. */
  trim?: boolean | undefined
  /** Leaves out the rows whose fields are all empty or white space. */
  skipEmpty?: boolean | undefined
  /** Leaves out the lines that start with this, such as `#`. Within a row it is plain text. */
  comment?: string | undefined
  /**
   * With `double` (the default) or `"`, two quotes within quotes stand for one. With `backslash` or
   * `\`, a backslash also makes a quote, separator, line end or backslash after it plain text.
   */
  escape?: 'double' | 'backslash' | '"' | '\\' | undefined
  /**
   * Gets the error of each bad row, once the rows before it are delivered, and the reading goes on.
   * A wrong header or encoding, a row beyond `maxLength` and a quote left open over other rows
   * still end it. So does an error that this function throws.
   */
  onBadRow?: ((error: TextError) => void) | undefined
}

/**
 * The rows of CSV text as objects with the listed keys. The header is the first of 50 rows that has
 * these names, in any order and letter case, and its other columns are dropped.
 *
 * @example
 * ```ts
 * import { rows } from '@x/reader'
 *
 * const table = Buffer.from('Our users\nName,City,ID\nAda,London,7\n')
 * for await (const { id } of rows(table, { header: ['id', 'name'] })) console.log(id) // => 7
 * ```
 */
export function rows<const Name extends string>(
  input: Input,
  options: RowsOptions & { header: readonly Name[] },
): Scanner<Record<Name, string>>
/** The rows of CSV text as objects, keyed by its first row. A row of another width is bad. */
export function rows(
  input: Input,
  options: RowsOptions & { header: true },
): Scanner<Record<string, string>>
/** The rows of CSV text that has no header, as objects. A column with an empty name is dropped. */
export function rows<const Name extends string>(
  input: Input,
  options: RowsOptions & { columns: readonly Name[]; header?: false | undefined },
): Scanner<Record<Exclude<Name, ''>, string>>
/** The rows of CSV text as arrays. */
export function rows(input: Input, options: RowsOptions & { header: false }): Scanner<string[]>
/** The rows of CSV text as objects or arrays, as `header` turns out. */
export function rows(
  input: Input,
  options: RowsOptions & { header: boolean | readonly string[] | undefined },
): Scanner<Record<string, string> | string[]>
/**
 * The rows of RFC 4180 text, ended by CRLF, LF or CR. A blank line is a row of one empty field, and
 * a quote within an unquoted field is a plain character.
 *
 * @example
 * ```ts
 * import { rows } from '@x/reader'
 *
 * const table = Buffer.from('Ada;"London; UK"\n')
 * for await (const row of rows(table, { separator: ';' })) console.log(row[1]) // => London; UK
 * ```
 */
export function rows(input: Input, options?: RowsOptions): Scanner<string[]>
export function rows(input: Input, options?: AnyRowsOptions): Scanner<unknown> {
  // Punctuation can only be meant as the separator. A word, such as 'utf8', is ignored.
  if (typeof options === 'string' && /^[^\p{L}\p{N}"\r\n]+$/u.test(options)) {
    warnOnce(
      'X_OPTIONS_STRING',
      "rows takes a string in place of its options as the separator. Give an object, such as { separator: ';' }",
    )
    return new Rows(input, {}, rowSettings({ separator: options }))
  }
  checkKeys('rows', options, ROWS)
  return new Rows(input, handOn(options) ?? {}, rowSettings(options ?? {}))
}
