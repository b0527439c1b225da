import type { Readable } from 'node:stream'
import { finished } from 'node:stream'
import { EOF, type IoOptions } from '@x/buffer'
import { Change } from './change.js'
import { ConduitClosedError, ioError } from './errors.js'

/** Reads a Node stream, which flows only while a read waits. */
export class StreamInput {
  readonly stream: Readable
  readonly #name: string
  readonly #chunks: Uint8Array[] = []
  readonly #change = new Change()
  readonly #unwatch: () => void
  #end: { error: unknown } | undefined

  constructor(stream: Readable, name: string) {
    this.stream = stream
    this.#name = name
    stream.pause()
    stream.on('data', this.#onData)
    this.#unwatch = finished(stream, { writable: false }, (error) => {
      // A stream that fails keeps what it had buffered, but no longer emits it.
      stream.off('data', this.#onData)
      if (error)
        for (let rest = stream.read(); rest !== null; rest = stream.read()) this.#onData(rest)
      this.#finish(error ? ioError('read', name, error) : undefined)
    })
  }

  async read(into: Uint8Array, options: IoOptions | undefined, timeout?: number): Promise<number> {
    while (this.#chunks.length === 0) {
      if (this.#end?.error) throw this.#end.error
      if (this.#end) return EOF
      this.stream.resume()
      try {
        await this.#change.wait(`data from ${this.#name}`, options, timeout)
      } finally {
        this.stream.pause()
      }
    }
    let count = 0
    for (let chunk = this.#chunks[0]; chunk && count < into.length; chunk = this.#chunks[0]) {
      const size = Math.min(chunk.length, into.length - count)
      into.set(size === chunk.length ? chunk : chunk.subarray(0, size), count)
      count += size
      if (size === chunk.length) this.#chunks.shift()
      else this.#chunks[0] = chunk.subarray(size)
    }
    return count
  }

  /** Lets go of the stream, and gives it back what was not read. */
  detach(): void {
    const stream = this.stream
    stream.off('data', this.#onData).pause()
    this.#unwatch()
    if (!this.#end) for (const chunk of this.#chunks.reverse()) stream.unshift(chunk)
    this.#chunks.length = 0
    this.#end = undefined
    this.#finish(new ConduitClosedError('read', this.#name))
  }

  readonly #onData = (chunk: unknown): void => {
    this.stream.pause()
    if (!(chunk instanceof Uint8Array)) {
      const cause = `it gives ${typeof chunk}s and not bytes. Do not set an encoding on the stream`
      this.#finish(new TypeError(`Cannot read ${this.#name}: ${cause}`))
    } else if (chunk.length > 0) {
      this.#chunks.push(chunk)
    }
    this.#change.notify()
  }

  #finish(error: unknown): void {
    this.#end ??= { error }
    this.#change.notify()
  }
}
