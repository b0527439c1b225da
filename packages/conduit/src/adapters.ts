// A stream calls back in the async context of whoever happened to touch it, so the adapters to
// streams step outside that task: its cancellation must not break the stream for others.
import { Duplex, Readable, type Writable } from 'node:stream'
import { EOF, readSome, type Sink, type Source, writeAll } from '@x/buffer'
import { checkKeys, handOn } from '@x/internal'
import { outsideTask } from '@x/scheduler'
import type { Conduit } from './conduit.js'
import { ADAPTER } from './options.js'
import { type NodeStreams, StreamConduit } from './stream-conduit.js'
import { webWritable } from './web-writable.js'

/** Options of an adapter. */
export interface AdapterOptions {
  /** What errors and the task tree call it. */
  name?: string | undefined
}

/** The two sides of a conduit over web streams. */
export interface WebStreams {
  /** What the conduit reads. The conduit locks it. */
  readable?: ReadableStream<Uint8Array> | undefined
  /** What the conduit writes to. The conduit locks it. */
  writable?: WritableStream<Uint8Array> | undefined
}

/**
 * A conduit over a Node stream, such as a TLS socket, or over two, such as a child's `stdout` and
 * `stdin`. It owns them: closing it ends and destroys them.
 *
 * @example
 * ```ts
 * import { spawn } from 'node:child_process'
 * import { copy, fromNodeStream, stdout } from '@x/conduit'
 *
 * await using child = fromNodeStream(spawn('echo', ['hello']).stdout)
 * await using output = stdout()
 * await copy(child, output) // => hello
 * ```
 */
export function fromNodeStream(
  stream: Readable | Writable | NodeStreams,
  options?: AdapterOptions,
): StreamConduit {
  checkKeys('fromNodeStream', options, ADAPTER)
  const one = stream as Partial<Duplex> | undefined
  const sides = (
    typeof one?.on === 'function'
      ? {
          readable: one.read && (one.readable || !one.writable) && one,
          writable: one.write && one.writable !== false && one,
        }
      : stream
  ) as NodeStreams | undefined
  const given = [sides?.readable, sides?.writable].filter((side) => !!side)
  if (!sides || given.length === 0 || given.some((side) => typeof side.destroy !== 'function')) {
    throw new TypeError('fromNodeStream takes a Node stream, or { readable, writable }')
  }
  return new StreamConduit(sides, { name: options?.name ?? 'a stream' })
}

/**
 * A conduit over a web stream, or a pair of them. Closing it closes and cancels them, and
 * aborting it aborts the writable one.
 *
 * @example
 * ```ts
 * import { copy, fromWebStream, MemoryConduit } from '@x/conduit'
 *
 * await using body = fromWebStream(new Blob(['hello']).stream())
 * console.log(await copy(body, new MemoryConduit())) // => 5
 * ```
 */
export function fromWebStream(
  stream: ReadableStream<Uint8Array> | WritableStream<Uint8Array> | WebStreams,
  options?: AdapterOptions,
): StreamConduit {
  checkKeys('fromWebStream', options, ADAPTER)
  options = handOn(options)
  const { readable, writable }: WebStreams =
    stream instanceof ReadableStream
      ? { readable: stream }
      : stream instanceof WritableStream
        ? { writable: stream }
        : (stream ?? {})
  if (!readable && !writable)
    throw new TypeError('fromWebStream takes a web stream, or { readable, writable }')
  return fromNodeStream(
    {
      readable: readable && Readable.fromWeb(readable),
      writable: writable && webWritable(writable),
    },
    options,
  )
}

/** Reads on demand into one array, and gives a copy of what came, or `null` at the end. */
function chunksOf(source: Source, signal: AbortSignal): () => Promise<Uint8Array | null> {
  const chunk = new Uint8Array(source.bufferSize ?? 64 * 1024)
  return async () => {
    const count = await outsideTask(() => readSome(source, chunk, { signal }))
    return count === EOF ? null : chunk.slice(0, count)
  }
}

/**
 * A Node stream over a conduit. It owns the conduit: ending it half-closes, and destroying it
 * closes, or aborts if the output was not ended.
 *
 * @example
 * ```ts
 * import { MemoryConduit, toNodeStream } from '@x/conduit'
 *
 * for await (const chunk of toNodeStream(new MemoryConduit('hi'))) console.log(`${chunk}`) // => hi
 * ```
 */
export function toNodeStream(conduit: Conduit): Duplex {
  const stop = new AbortController()
  const { signal } = stop
  const next = chunksOf(conduit, signal)
  const sides = { readable: conduit.readable, writable: conduit.writable }
  let wroteAny = false
  return new Duplex({
    ...(sides as object),
    read() {
      next().then(
        (chunk) => this.push(chunk),
        (error) => this.destroy(error),
      )
    },
    write(chunk: Uint8Array, _encoding, done) {
      wroteAny = true
      outsideTask(() => conduit.writeAll(chunk, { signal })).then(() => done(), done)
    },
    final(done) {
      outsideTask(() => conduit.closeWrite({ signal })).then(() => done(), done)
    },
    destroy(error, done) {
      stop.abort(error)
      // A `for await` that has read to the end destroys its stream, with an AbortError of no cause.
      const wasOnlyRead =
        this.readableEnded && !wroteAny && error?.name === 'AbortError' && !error.cause
      // Output that was cut short must not get a trailer that makes it look whole.
      const isCutShort = sides.writable && !this.writableFinished && !wasOnlyRead
      const closing = isCutShort ? conduit.abort() : conduit.close()
      closing.then(
        () => done(error),
        (failure) => done(error ?? failure),
      )
    },
  })
}

/**
 * A web stream over any source, read on demand. It does not close the source.
 *
 * @example
 * ```ts
 * import { MemoryConduit, toReadableStream } from '@x/conduit'
 *
 * console.log(await new Response(toReadableStream(new MemoryConduit('hi'))).text()) // => hi
 * ```
 */
export function toReadableStream(source: Source): ReadableStream<Uint8Array> {
  const stop = new AbortController()
  const next = chunksOf(source, stop.signal)
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const chunk = await next()
    if (chunk) controller.enqueue(chunk)
    else controller.close()
  }
  return new ReadableStream({ pull, cancel: (reason) => stop.abort(reason) }, { highWaterMark: 0 })
}

/**
 * A web stream over any sink. Closing it flushes the sink. Neither that nor aborting it ends the
 * sink, which stays its owner's.
 *
 * @example
 * ```ts
 * import { MemoryConduit, toWritableStream } from '@x/conduit'
 *
 * const memory = new MemoryConduit()
 * await new Blob(['hi']).stream().pipeTo(toWritableStream(memory))
 * console.log(memory.bytes.length) // => 2
 * ```
 */
export function toWritableStream(sink: Sink): WritableStream<Uint8Array> {
  return new WritableStream({
    write: (chunk, controller) =>
      outsideTask(() => writeAll(sink, chunk, controller as { signal?: AbortSignal })),
    close: () => outsideTask(() => sink.flush?.()),
  })
}
