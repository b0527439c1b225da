import {
  checkBytes,
  checkInteger,
  checkSink,
  checkSource,
  checkWait,
  handoverOf,
} from '@x/internal'
import { NoProgressError } from './errors.js'
import { toBytes } from './to-bytes.js'

/**
 * What `read` gives at the end of input.
 *
 * @example
 * ```ts
 * import { EOF, readSome } from '@x/buffer'
 *
 * console.log((await readSome({ read: async () => EOF }, new Uint8Array(8))) === EOF) // => true
 * ```
 */
export const EOF = -1

/** Passed on, unchanged, to the source or sink. */
export interface IoOptions {
  /** Cancels the wait. */
  signal?: AbortSignal | undefined
  /** Marks the last output before a close. A conduit gives it 2 s, also in a cancelled task. */
  closing?: boolean | undefined
}

/** Where bytes come from. Only `read` is required. */
export interface Source {
  /**
   * Waits for at least one byte, puts what is at hand at the start of `into`, and gives the count,
   * or `EOF`. Once it has settled it no longer touches `into`. A rejected read took nothing.
   */
  read(into: Uint8Array, options?: IoOptions): Promise<number>
  /** Moves to an offset from the start. */
  seek?(offset: number, options?: IoOptions): Promise<unknown>
  /** The size of buffer that suits it. */
  readonly bufferSize?: number
  /** A waiting read ends by itself when the calling task is cancelled, as that of a conduit does. */
  readonly cancellable?: boolean
}

/** Where bytes go. Only `write` is required. */
export interface Sink {
  /**
   * Takes some of `from`, and gives the count. Once it has settled it no longer touches `from`,
   * so it copies what it keeps. A cancelled write took nothing.
   */
  write(from: Uint8Array, options?: IoOptions): Promise<number>
  /** Passes on whatever it still holds. */
  flush?(options?: IoOptions): Promise<void>
  /** Moves to an offset from the start. */
  seek?(offset: number, options?: IoOptions): Promise<unknown>
  /** The size of buffer that suits it. */
  readonly bufferSize?: number
}

export const DEFAULT_SIZE = 64 * 1024
export const DEFAULT_MAX = 64 * 1024 * 1024
const MOST_EMPTY_CALLS = 100

/**
 * One read that gives bytes or `EOF`. Throws `NoProgressError` if the source keeps giving 0.
 *
 * @example
 * ```ts
 * import { readSome } from '@x/buffer'
 * import { MemoryConduit } from '@x/conduit'
 *
 * console.log(await readSome(new MemoryConduit('hi'), new Uint8Array(64))) // => 2
 * ```
 */
export async function readSome(
  source: Source,
  into: Uint8Array,
  options?: IoOptions,
): Promise<number> {
  options = checkWait('readSome', options)
  if (checkBytes('into', into).length === 0) return 0
  checkSource(source)
  const handover = handoverOf(source)
  handover?.passTo()
  const handedOn = handover?.takeRest(into)
  if (handedOn) return handedOn
  for (let tries = 0; tries < MOST_EMPTY_CALLS; tries++) {
    const count = await source.read(into, options)
    if (count !== 0) return checkInteger("The result of a source's read", count, EOF, into.length)
  }
  throw new NoProgressError('read', MOST_EMPTY_CALLS)
}

export function checkWritten(count: number, from: Uint8Array): number {
  return checkInteger("The result of a sink's write", count, 0, from.length)
}

/**
 * One write that takes bytes. Throws `NoProgressError` if the sink keeps taking 0.
 *
 * @example
 * ```ts
 * import { writeSome } from '@x/buffer'
 *
 * const slow = { write: async () => 1 }
 * console.log(await writeSome(slow, Uint8Array.of(1, 2, 3))) // => 1
 * ```
 */
export async function writeSome(
  sink: Sink,
  from: Uint8Array,
  options?: IoOptions,
): Promise<number> {
  options = checkWait('writeSome', options)
  checkSink(sink)
  const bytes = toBytes(from)
  for (let tries = 0; tries < MOST_EMPTY_CALLS; tries++) {
    const count = await sink.write(bytes, options)
    if (count !== 0 || bytes.length === 0) return checkWritten(count, bytes)
  }
  throw new NoProgressError('write', MOST_EMPTY_CALLS)
}

/**
 * Writes all of `data`; a string as UTF-8. If it is cancelled, a first part may be written.
 *
 * @example
 * ```ts
 * import { writeAll } from '@x/buffer'
 *
 * let calls = 0
 * await writeAll({ write: async () => ++calls && 1 }, 'abc')
 * console.log(calls) // => 3
 * ```
 */
export async function writeAll(
  sink: Sink,
  data: Uint8Array | string,
  options?: IoOptions,
): Promise<void> {
  options = checkWait('writeAll', options)
  const bytes = toBytes(data)
  for (let done = 0; done < bytes.length; ) {
    done += await writeSome(sink, done === 0 ? bytes : bytes.subarray(done), options)
  }
}
