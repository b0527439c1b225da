import { type Readable, Stream } from 'node:stream'
import { EOF, type Source } from '@x/buffer'
import { destroyReadable, isBytes, show } from '@x/internal'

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

/** A source over an iterable of chunks, whose iterator it opens at the first read. */
export class ChunkSource implements Source {
  readonly #chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>
  #cursor: Cursor | undefined
  #chunk: Uint8Array = new Uint8Array(0)
  #state: 'idle' | 'waiting' | 'ended' = 'idle'
  #failure: { error: unknown } | undefined

  constructor(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
    this.#chunks = chunks
    // A failure before the first read is thrown by that read, and must not end the process.
    if (chunks instanceof Stream) chunks.on('error', () => {})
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
    this.#failure ??= {
      error: new TypeError(
        'Cannot read on: the stream was closed with its reader, or when a loop over it was left',
      ),
    }
    // A Node stream's iterator ignores `return` before its first `next`, and puts it off during one.
    if (this.#chunks instanceof Stream) destroyReadable(this.#chunks as Stream as Readable)
    const ended = Promise.resolve((this.#cursor ?? open(this.#chunks)).return?.())
    if (state === 'idle') await ended
    else ended.catch(() => {})
  }

  async #advance(): Promise<void> {
    this.#state = 'waiting'
    let done: boolean | undefined
    try {
      this.#cursor ??= open(this.#chunks)
      const step = await this.#cursor.next()
      done = step.done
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
