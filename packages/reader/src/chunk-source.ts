import { Buffer } from 'node:buffer'
import { Socket } from 'node:net'
import { type Readable, Stream } from 'node:stream'
import { EOF, type Source } from '@x/buffer'
import {
  destroyReadable,
  drainCheck,
  handoverOf,
  holdsAny,
  isBytes,
  show,
  warnOnce,
} from '@x/internal'
import { Rescue } from './rescue.js'

interface Cursor {
  next(): Promise<{ done?: boolean; value?: unknown }> | { done?: boolean; value?: unknown }
  return?(): unknown
}

function open(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Cursor {
  if (!(chunks instanceof ReadableStream)) {
    return Symbol.asyncIterator in chunks
      ? chunks[Symbol.asyncIterator]()
      : chunks[Symbol.iterator]()
  }
  // Its iterator would answer `return` only after a pending read.
  const reader = chunks.getReader()
  return { next: () => reader.read(), return: () => reader.cancel() }
}

function closedError(): TypeError {
  return new TypeError(
    'Cannot read on: the stream was closed with its reader, or when a loop over it was left. To read a part of it, call next() and leave that reader open',
  )
}

/** The sources over streams and iterators, which give their chunks only once. */
const sources = new WeakMap<object, ChunkSource>()

/** A source over an iterable of chunks, whose iterator it opens at the first read. */
export class ChunkSource implements Source {
  readonly #chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>
  #cursor: Cursor | undefined
  #chunk: Uint8Array = new Uint8Array(0)
  #state: 'idle' | 'waiting' | 'ended' = 'idle'
  #failure: { error: unknown } | undefined
  readonly #checkDrained: (() => TypeError | undefined) | undefined
  /** Until the first read of a socket or a pipe. */
  #rescue: Rescue | undefined
  /** What was rescued and not read yet, the last chunk first. */
  #rescued: Uint8Array[] = []
  /** Whether `close` has ended the iterator between two chunks, and it has given none since. */
  #wasCut = false

  /** All readers of a stream or an iterator share one source. An array starts afresh for each. */
  static of(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): ChunkSource {
    const isStream = chunks instanceof Stream || chunks instanceof ReadableStream
    if (!isStream && !('next' in chunks)) return new ChunkSource(chunks)
    const source = sources.get(chunks) ?? new ChunkSource(chunks)
    sources.set(chunks, source)
    if (source.#state === 'ended' && !isStream) source.#reopen()
    return source
  }

  private constructor(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
    this.#chunks = chunks
    // A failure before the first read is thrown by that read, and must not end the process.
    if (chunks instanceof Stream) chunks.on('error', () => {})
    if (chunks instanceof Stream) chunks.on('newListener', (event) => this.#onListener(event))
    this.#checkDrained = drainCheck(chunks)
    if (chunks instanceof Socket) this.#rescue = new Rescue(chunks)
  }

  async read(into: Uint8Array): Promise<number> {
    while (this.#chunk.length === 0) {
      // An iterator that has thrown reports a clean end from then on, which would hide the loss.
      if (this.#failure) throw this.#failure.error
      if (this.#state === 'ended') return EOF
      await this.#advance()
    }
    const part = this.#chunk.subarray(0, into.length)
    into.set(part)
    this.#chunk = this.#chunk.subarray(part.length)
    return part.length
  }

  /** Ends the iterator, as leaving a `for await` over it would. */
  async close(): Promise<void> {
    const state = this.#state
    if (state === 'ended') return
    this.#state = 'ended'
    const isWhole = (this.#chunks as Partial<Readable>).readableEnded && !this.#rescue
    this.#wasCut = state === 'idle' && !this.#failure
    if (!isWhole || this.#rescued.length > 0) this.#failure ??= { error: closedError() }
    // A Node stream's iterator ignores `return` before its first `next`, and puts it off during one.
    if (this.#chunks instanceof Stream) destroyReadable(this.#chunks as Stream as Readable)
    const ended = Promise.resolve((this.#cursor ?? open(this.#chunks)).return?.())
    if (state === 'idle') await ended
    else ended.catch(() => {})
  }

  /** A new listener shows that somebody else begins to read a Node stream. */
  #onListener(event: string | symbol): void {
    if (this.#state !== 'idle' || this.#rescue) return
    if (event === 'readable') this.#unshift(this.#chunks as Readable)
    if (event !== 'data') return
    // This listener may only watch while the reader goes on, so the bytes stay where they are.
    const holder = handoverOf(this)?.holder
    if (this.#chunk.length === 0 && !(holder && holdsAny(holder))) return
    warnOnce(
      'X_BYTES_SKIPPED',
      "A pipe, a conduit or a 'data' listener misses what a reader of that stream has read ahead. Call fromNodeStream first, and give that conduit to all readers",
    )
  }

  /** Gives the stream back what was read ahead, for a `for await` over it. */
  #unshift(stream: Readable): void {
    const handover = handoverOf(this)
    handover?.passTo()
    const rest = new Uint8Array(handover?.restLength ?? 0)
    handover?.takeRest(rest)
    this.#chunk = Buffer.concat([rest, this.#chunk, ...this.#rescued.splice(0).reverse()])
    if (this.#chunk.length === 0) return
    if (stream.readableEnded || stream.destroyed) {
      throw new TypeError(
        `Cannot read the stream: an earlier reader has read its last ${this.#chunk.length} bytes ahead. Call fromNodeStream first, and give that conduit to all readers`,
      )
    }
    stream.unshift(this.#chunk)
    this.#chunk = new Uint8Array(0)
  }

  /** Some iterators go on after `return`, or after their end. */
  #reopen(): void {
    if (this.#failure && !this.#wasCut) return
    this.#state = 'idle'
    this.#failure = this.#cursor = undefined
  }

  #nextChunk(): ReturnType<Cursor['next']> {
    if (this.#rescue) this.#rescued = this.#rescue.finish().reverse()
    this.#rescue = undefined
    if (this.#rescued.length > 0) return { value: this.#rescued.pop() }
    this.#cursor ??= open(this.#chunks)
    return this.#cursor.next()
  }

  async #advance(): Promise<void> {
    this.#state = 'waiting'
    let done: boolean | undefined
    try {
      const step = await this.#nextChunk()
      done = step.done
      if (done && this.#wasCut && this.#state === 'waiting') throw closedError()
      this.#wasCut = false
      const drained = done && this.#checkDrained?.()
      if (drained) throw drained
      if (isBytes(step.value) && !done) this.#chunk = step.value
      else if (!done)
        throw new TypeError(
          `Each chunk must be a Uint8Array, got ${show(step.value)}. Do not set an encoding on a stream`,
        )
    } catch (error) {
      this.#failure ??= { error }
    }
    if (this.#state === 'waiting') this.#state = done ? 'ended' : 'idle'
  }
}
