// What the options of `rows` come to. A value that means nothing here warns and is ignored, since
// programs that work pass such values.

import { show, warnOnce } from '@x/internal'
import type { TextError } from '../errors.js'
import type { RowsOptions } from './rows.js'

/** The options of every form of `rows`. */
export interface AnyRowsOptions extends RowsOptions {
  header?: boolean | readonly string[] | undefined
  columns?: readonly string[] | undefined
}

/** How the text is written, apart from its separator. */
export interface Syntax {
  readonly quote: string | undefined
  readonly comment: string | undefined
  readonly hasBackslashes: boolean
  readonly trims: boolean
}

/** Where the keys of the records come from. */
export type Naming =
  | { readonly from: 'first row' }
  | { readonly from: 'search' | 'caller'; readonly names: readonly string[] }

export interface RowSettings extends Syntax {
  /** Unset if the caller named none. */
  readonly separator: string | undefined
  /** Unset if rows are given as arrays. */
  readonly naming: Naming | undefined
  readonly skipsEmpty: boolean
  readonly onBadRow: ((error: TextError) => void) | undefined
}

export function rowSettings(options: AnyRowsOptions): RowSettings {
  const quote = quoteOf(options)
  const separator = separatorOf(options, quote)
  return {
    quote,
    separator,
    comment: commentOf(options, quote),
    hasBackslashes: hasBackslashes(options, quote, separator),
    trims: options.trim === true,
    skipsEmpty: options.skipEmpty === true,
    naming: namingOf(options),
    onBadRow: handlerOf(options),
  }
}

function ignore(what: string): undefined {
  warnOnce('X_OPTION_VALUE', `rows ignores ${what}`)
}

function isOff(value: unknown): boolean {
  return value === undefined || value === null || value === false
}

function quoteOf({ quote = true }: RowsOptions): string | undefined {
  if (typeof quote === 'boolean') return quote ? '"' : undefined
  if (typeof quote === 'string' && /^[^\r\n]$/.test(quote)) return quote
  ignore('a quote that is neither one character nor false')
  return '"'
}

function isMark(text: unknown, quote: string | undefined): text is string {
  return typeof text === 'string' && /^[^\r\n]+$/.test(text) && !(quote && text.includes(quote))
}

function separatorOf(options: RowsOptions, quote: string | undefined): string | undefined {
  const { delimiter } = options
  const named = options.separator ?? (isMark(delimiter, quote) ? delimiter : undefined)
  const separator = named ?? ','
  // Some callers mean the end of a row by it.
  if ((delimiter ?? separator) !== separator) {
    ignore(
      'a delimiter that differs from separator, or that cannot separate fields. It is another name for separator',
    )
  }
  if (isMark(separator, quote)) return named
  throw new RangeError(
    `separator must be one or more characters, and no quote or line end, got ${show(separator)}`,
  )
}

function commentOf({ comment }: RowsOptions, quote: string | undefined): string | undefined {
  if (isOff(comment) || comment === '') return undefined
  if (isMark(comment, quote)) return comment
  return ignore("a comment that is not text without a quote or line end, such as '#'")
}

function hasBackslashes(
  { escape: style }: RowsOptions,
  quote: string | undefined,
  separator: string | undefined,
): boolean {
  if (isOff(style) || style === 'double' || style === '"' || style === quote) return false
  if (style !== 'backslash' && style !== '\\') {
    ignore("an escape that is neither 'double' nor 'backslash'")
    return false
  }
  const isTaken = quote === '\\' || separator?.includes('\\') === true
  if (isTaken) ignore('the escape, since the backslash is in its quote or separator')
  return !isTaken
}

function handlerOf({ onBadRow }: RowsOptions): RowSettings['onBadRow'] {
  if (typeof onBadRow === 'function') return onBadRow
  return isOff(onBadRow) ? undefined : ignore('an onBadRow that is not a function')
}

function namingOf({ header, columns }: AnyRowsOptions): Naming | undefined {
  const hasHeader = header === true || isNames(header)
  if (!hasHeader && !isOff(header)) ignore('a header that is neither true nor a list of names')
  if (hasHeader && !isOff(columns)) {
    ignore('columns beside header. To choose columns of a header, list their names in header')
  }
  if (header === true) return { from: 'first row' }
  if (isNames(header)) {
    if (header.some((name) => name.trim() === '')) {
      throw new RangeError(`header must not hold an empty name, got ${JSON.stringify(header)}`)
    }
    return { from: 'search', names: distinct('header', header) }
  }
  if (isNames(columns)) return { from: 'caller', names: distinct('columns', columns) }
  if (isOff(columns)) return undefined
  return ignore(
    'columns that are not a list of names. To take the names from the first row, set header to true',
  )
}

function isNames(value: unknown): value is readonly string[] {
  return Array.isArray(value) && value.length > 0 && [...value].every(isString)
}

function isString(value: unknown): boolean {
  return typeof value === 'string'
}

/** Gives a copy, since the names are used long after the call. */
function distinct(option: string, names: readonly string[]): string[] {
  const twice = namedTwice(names)
  if (twice === undefined) return [...names]
  throw new RangeError(`${option} must name each column once, got ${show(twice)} twice`)
}

/** The first name that comes again. Columns without a name do not count. */
export function namedTwice(names: readonly string[]): string | undefined {
  const seen = new Set<string>()
  for (const name of names) {
    if (seen.has(name)) return name
    if (name.trim() !== '') seen.add(name)
  }
  return undefined
}
