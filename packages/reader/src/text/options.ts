import type { WaitOptions } from '@x/scheduler'

/** Options of every scanner. `signal` holds for all its waits. */
export interface TokenOptions extends WaitOptions {
  /** The longest token, in bytes of UTF-8 and without its delimiter. Default 1 MiB. */
  maxLength?: number | undefined
}

/** Options of a scanner of text. */
export interface TextOptions extends TokenOptions {
  /** A WHATWG label, or `utf-32le` or `utf-32be`. A BOM overrules it. Default UTF-8. */
  encoding?: string | undefined
  /** What invalid bytes do: `throw` (the default) a `TextError`, or `replace` them with U+FFFD. */
  invalid?: 'throw' | 'replace' | undefined
}

/** How a scanner of ours differs from the plain one. */
export interface Traits {
  /** Tokens are views of the bytes, found in an undecoded image of them. */
  bytes?: boolean
  /** Whether each token is one line, which saves counting them, or one or more. */
  lines?: 'exactly' | 'at least'
  expectsNul?: boolean
  /** The most units that `scan` leaves unconsumed as a possible delimiter. */
  lookahead?: number
}

export const DEFAULT_MAX_LENGTH = 2 ** 20
