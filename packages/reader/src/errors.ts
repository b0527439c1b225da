/** Why text could not be read. */
export type TextErrorCode =
  | 'ERR_INVALID_ENCODING'
  | 'ERR_TOKEN_TOO_LONG'
  | 'ERR_UNCLOSED_QUOTE'
  | 'ERR_INVALID_TOKEN'
  | 'ERR_UNKNOWN_SEPARATOR'
  | 'ERR_INVALID_HEADER'
  | 'ERR_INVALID_ROW'

/** Text could not be read. The tokens before the fault were delivered. */
export class TextError extends Error {
  override readonly name = 'TextError'
  /** The kind of fault. */
  readonly code: TextErrorCode
  /** Counted from 1, where the scanner began. */
  readonly line: number

  constructor(code: TextErrorCode, line: number, cause: string) {
    super(`Cannot read line ${line}: ${cause}`)
    this.code = code
    this.line = line
  }
}

/** Binary data is not what was asked for. Nothing was consumed. */
export class RecordError extends Error {
  override readonly name = 'RecordError'
  /** Whether the bytes are no such value, or pass a limit. */
  readonly code: 'ERR_INVALID_RECORD' | 'ERR_RECORD_TOO_LONG'
  /** Where the faulty value starts in the input. */
  readonly offset: number

  constructor(code: RecordError['code'], what: string, offset: number, cause: string) {
    super(`Cannot read ${what} at offset ${offset}: ${cause}`)
    this.code = code
    this.offset = offset
  }
}
