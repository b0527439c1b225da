/** The bytes are no character. */
export const INVALID = -1
/** The bytes only switch the character set. */
export const NO_TEXT = -2
/** The bytes end before it is clear what they are. */
export const INCOMPLETE = -3

/** Reads the characters of one stream, in their order. */
export interface Charset {
  /** How many bytes the last `read` took. If it was incomplete, how many are invalid should no more come. */
  size: number
  /**
   * Gives the text at `at` as one number, with a second UTF-16 unit in its upper half, or else one of
   * the three constants. An incomplete read changes no state.
   */
  read(bytes: Uint8Array, at: number, end: number): number
}

export const isWithin = (value: number, low: number, high: number): boolean =>
  value >= low && value <= high

/** Notes the size of a read, and gives its result. */
export function took(charset: Charset, size: number, result: number): number {
  charset.size = size
  return result
}
