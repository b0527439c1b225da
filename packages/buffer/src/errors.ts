/** More bytes would have to be held than a limit allows. Nothing was written or consumed. */
export class BufferOverflowError extends Error {
  override readonly name = 'BufferOverflowError'
  readonly code = 'ERR_BUFFER_OVERFLOW'

  constructor(needed: number, option: string, limit: number) {
    super(`Cannot hold ${needed} bytes: that exceeds ${option} (${limit} bytes)`)
  }
}

/** More bytes were asked of a buffer than it holds. Nothing was consumed. */
export class BufferUnderflowError extends Error {
  override readonly name = 'BufferUnderflowError'
  readonly code = 'ERR_BUFFER_UNDERFLOW'
  /** The bytes that the call asked for. */
  readonly needed: number
  /** The bytes that were there. */
  readonly available: number

  constructor(needed: number, available: number) {
    super(`Cannot take ${needed} bytes: the buffer holds ${available}`)
    this.needed = needed
    this.available = available
  }
}

/** The input ended in the middle of something. */
export class EndOfInputError extends Error {
  override readonly name = 'EndOfInputError'
  readonly code = 'ERR_END_OF_INPUT'
  /** Where the thing that is cut off starts. */
  readonly offset: number

  constructor(what: string, offset: number, available: number) {
    super(`Cannot read ${what} at offset ${offset}: the input ends after ${available} bytes`)
    this.offset = offset
  }
}

/** A second read or write began before the first had settled. The first is unharmed. */
export class ConcurrentAccessError extends Error {
  override readonly name = 'ConcurrentAccessError'
  readonly code = 'ERR_CONCURRENT_ACCESS'

  constructor(action: string) {
    super(`Cannot ${action}: another call is still waiting. Await each one, or share a Mutex`)
  }
}

/** A source or sink keeps answering 0. */
export class NoProgressError extends Error {
  override readonly name = 'NoProgressError'
  readonly code = 'ERR_NO_PROGRESS'

  constructor(action: string, tries: number) {
    super(`Cannot ${action}: ${tries} calls in a row moved 0 bytes`)
  }
}
