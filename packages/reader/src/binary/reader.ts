import { inspect } from 'node:util'
import { BufferUnderflowError, EndOfInputError } from '@x/buffer'
import { checkWait, summary } from '@x/internal'
import { isCancelled, proceed, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { RecordError } from '../errors.js'
import { loop } from '../loop.js'
import { FieldReader } from './field-reader.js'
import { partsOf, Walk } from './walk.js'

/** A codec, or a class with a static `read`. It may be called again on the same bytes. */
export interface Readable<T> {
  /** Reads one value from what is buffered. */
  read(reader: Reader): T
}

/** The values that a list of codecs reads and writes. */
export type ValuesOf<C extends readonly Readable<unknown>[]> = {
  -readonly [I in keyof C]: C[I] extends Readable<infer T> ? T : never
}

/** The records of an input. */
export interface Records<T> extends AsyncIterable<T> {
  /** The records in arrays, each of those that are buffered. The fast way. */
  batches(): AsyncIterableIterator<T[]>
}

const BATCH_BYTES = 64 * 1024

export function isStackOverflow(error: unknown): boolean {
  return error instanceof RangeError && error.message.startsWith('Maximum call stack size')
}

/** A limit is final. Any other fault ends the walk, and reading the record then tells of it. */
function walkOn(walk: Walk): number {
  try {
    return walk.advance()
  } catch (error) {
    if (error instanceof RecordError && error.code === 'ERR_RECORD_TOO_LONG') throw error
    return 0
  }
}

/**
 * Reads typed values and records from bytes, a buffer or a stream. A read that fails or is
 * cancelled has consumed nothing. It closes only what it opened: the iterator of a stream.
 *
 * @example
 * ```ts
 * import { Reader } from '@x/reader'
 *
 * const reader = new Reader(Uint8Array.of(1, 0, 255), { endian: 'big' })
 * console.log(reader.u16(), reader.i8()) // => 256 -1
 * ```
 */
export class Reader extends FieldReader implements AsyncDisposable {
  /** Whether the buffer ends where the frame or the message does that is being read. */
  #isFramed = false

  /** Reads one record from what is buffered. */
  read<T>(codec: Readable<T>): T {
    const { buffer, arena, budget } = this
    const start = buffer.position
    const used = arena?.used ?? 0
    const { depth } = budget
    try {
      if (depth === 0) budget.open(this.offset)
      else budget.descend()
      const value = codec.read(this)
      if (depth === 0) budget.checkLength(buffer.position - start)
      return value
    } catch (error) {
      const done = buffer.position - start
      buffer.position = start
      if (arena) arena.used = used
      if (depth === 0 && isStackOverflow(error)) throw budget.tooDeep('the stack allows')
      const partly = error instanceof BufferUnderflowError && done > 0
      throw partly ? new BufferUnderflowError(done + error.needed, buffer.readable) : error
    } finally {
      budget.depth = depth
    }
  }

  /** @internal Reads a value one level deeper in its record. */
  nested<T>(codec: Readable<T>): T {
    const { budget } = this
    if (!budget.isOpen) return this.read(codec)
    budget.descend()
    try {
      return codec.read(this)
    } finally {
      budget.depth--
    }
  }

  /** @internal Reads a value that must fill the next `size` bytes, which are buffered. */
  within<T>(size: number, codec: Readable<T>): T {
    const { buffer } = this
    const start = buffer.position
    const beyond = buffer.readable - size
    const wasFramed = this.#isFramed
    buffer.truncate(size)
    this.#isFramed = true
    try {
      const value = codec.read(this)
      if (buffer.readable > 0)
        this.refuse('a frame', 0, `${buffer.readable} bytes follow its content`)
      return value
    } catch (error) {
      if (!(error instanceof BufferUnderflowError)) throw error
      return this.refuse(
        'a frame',
        buffer.position - start,
        `its content does not fit its ${size} bytes`,
      )
    } finally {
      this.#isFramed = wasFramed
      buffer.claim(beyond)
    }
  }

  /** @internal Reads the one value that the buffer holds. After an error, the reader is of no use. */
  message<T>(codec: Readable<T>): T {
    const { buffer, budget } = this
    this.#isFramed = true
    budget.open(0)
    budget.checkLength(buffer.limit)
    const value = codec.read(this)
    if (buffer.readable > 0) this.refuse('a message', 0, `${buffer.readable} bytes follow its end`)
    return value
  }

  /** @internal The bytes that are left of the frame or the message. */
  get rest(): number {
    if (this.#isFramed) return this.buffer.readable
    throw new TypeError(
      'Cannot read the rest here: only `prefixed` and `decode` know where it ends',
    )
  }

  /** Reads several values in one call: all of them, or none. */
  readValues<const C extends readonly Readable<unknown>[]>(...codecs: C): ValuesOf<C> {
    return this.read({ read: (reader) => codecs.map((codec) => codec.read(reader)) as ValuesOf<C> })
  }

  /** Waits until `length` bytes are buffered. Gives false if the input ends first. */
  async request(length = 1, options?: WaitOptions): Promise<boolean> {
    options = checkWait('Reader.request', options)
    throwIfCancelled(options)
    while (this.buffer.readable < length) if (!(await this.feed.fill(options))) return false
    return true
  }

  /** Waits until `length` bytes are buffered. Throws `EndOfInputError` if the input ends first. */
  async require(length: number, options?: WaitOptions): Promise<void> {
    options = checkWait('Reader.require', options)
    if (await this.request(length, options)) return
    throw new EndOfInputError(`${length} bytes`, this.offset, this.buffer.readable)
  }

  /** Waits for one record. Gives `undefined` at a clean end; at a cut it throws `EndOfInputError`. */
  async next<T>(codec: Readable<T>, options?: WaitOptions): Promise<T | undefined> {
    options = checkWait('Reader.next', options)
    return (await this.#next(codec, options))?.[0]
  }

  /** All records to the end of input, awaiting only to refill. */
  records<T>(codec: Readable<T>, options?: WaitOptions): Records<T> {
    options = checkWait('Reader.records', options)
    const close = (): Promise<void> => this.close()
    const batch = async (): Promise<T[] | undefined> => {
      const records = await this.#next(codec, options)
      if (records) this.#extend(records, codec)
      return records && (await proceed(records))
    }
    const iterate = (): AsyncIterator<T> => {
      const slow = loop(() => this.#next(codec, options), close)
      const step = (record: T[] | undefined): IteratorResult<T> =>
        record ? { done: false, value: record[0] as T } : { done: true, value: undefined }
      return {
        next: () => {
          const record: T[] = []
          if (!isCancelled(options)) this.#extend(record, codec, 1)
          return record.length > 0
            ? proceed(step(record))
            : slow.next().then(({ value }) => step(value))
        },
        return: () => close().then(() => step(undefined)),
      }
    }
    return { batches: () => loop(batch, close), [Symbol.asyncIterator]: iterate }
  }

  /** Ends a call that waits, and the iterator of a stream. A source or a buffer stays open. */
  close(): Promise<void> {
    return this.feed.close()
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** The record comes in an array, as it may be `undefined` itself. */
  async #next<T>(codec: Readable<T>, options: WaitOptions | undefined): Promise<T[] | undefined> {
    if (!(await this.request(1, options))) return undefined
    let walk: Walk | undefined
    for (let attempts = 0; ; attempts++) {
      // Most records are whole after one refill, and are not worth a walk.
      if (attempts === 2 && partsOf.has(codec)) walk = new Walk(this, codec)
      const needed = walk ? walkOn(walk) : 0
      if (needed === 0) walk = undefined
      const result = needed || this.#attempt(codec)
      if (typeof result === 'object') return result
      this.budget.checkLength(result)
      if (await this.request(result, options)) continue
      // A fault in what has come counts before the end does.
      if (walk) this.#attempt(codec)
      throw new EndOfInputError('a record', this.offset, this.buffer.readable)
    }
  }

  /** Gives the record, or else the bytes that it needs at least. */
  #attempt<T>(codec: Readable<T>): T[] | number {
    const { buffer } = this
    const start = buffer.position
    try {
      const record = this.read(codec)
      if (buffer.position > start) return [record]
    } catch (error) {
      if (!(error instanceof BufferUnderflowError)) throw error
      return Math.max(error.needed, buffer.readable + 1)
    }
    throw new TypeError(
      'Cannot read records of 0 bytes from a stream: there would be no end of them',
    )
  }

  /** Adds buffered records. A fault stays in the buffer, where the next `#next` finds it again. */
  #extend<T>(records: T[], codec: Readable<T>, most = Infinity): void {
    const { buffer } = this
    const stop = Math.min(buffer.limit, buffer.position + BATCH_BYTES)
    try {
      for (
        let start = buffer.position;
        start < stop && records.length < most;
        start = buffer.position
      ) {
        const record = this.read(codec)
        if (buffer.position === start) return
        records.push(record)
      }
    } catch {}
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Reader', { offset: this.offset, buffered: this.buffer.readable })
  }
}
