import type { Readable } from 'node:stream'
import { finished } from 'node:stream'
import { ConcurrentAccessError, EOF, type IoOptions } from '@x/buffer'
import { isBytes, ofThisRealm } from '@x/internal'
import { suspend, type Waiter } from '@x/scheduler'
import type { DirectInput } from './direct.js'
import { ConduitClosedError, ioError } from './errors.js'
import { type Valve, valveOf } from './runtime.js'

/** Reads a Node stream, at most one chunk ahead. */
export class StreamInput implements DirectInput {
  readonly stream: Readable
  /** The milliseconds that a wait may take. */
  timeout = Infinity
  readonly #name: string
  readonly #label: string
  readonly #staysFlowing: boolean
  readonly #valve: Valve
  readonly #chunks: Uint8Array[] = []
  readonly #unwatch: () => void
  #waiter: Waiter<void> | undefined
  #end: { error: unknown } | undefined

  /**
   * @param staysFlowing Pauses the stream only when a chunk finds nobody waiting, which saves a
   *   pause and a resume for each read. Otherwise it flows only while a read waits.
   */
  constructor(stream: Readable, name: string, staysFlowing: boolean) {
    this.stream = stream
    this.#name = name
    this.#label = `data from ${name}`
    this.#staysFlowing = staysFlowing
    this.#valve = staysFlowing ? valveOf(stream) : stream
    this.#valve.pause()
    stream.on('data', this.#onData)
    this.#unwatch = finished(stream, { writable: false }, (error) => {
      // A stream that fails keeps what it had buffered, but no longer emits it.
      stream.off('data', this.#onData)
      if (error)
        for (let rest = stream.read(); rest !== null; rest = stream.read()) this.#onData(rest)
      this.#finish(error ? ioError('read', name, error) : undefined)
    })
  }

  take(max: number): Uint8Array | null | undefined {
    const chunk = this.#chunks[0]
    if (chunk === undefined) {
      if (this.#end?.error) throw this.#end.error
      return this.#end ? null : undefined
    }
    if (chunk.length <= max) return this.#chunks.shift()
    this.#chunks[0] = chunk.subarray(max)
    return chunk.subarray(0, max)
  }

  wait(options: IoOptions | undefined): Promise<void> {
    const timeout = this.timeout === Infinity ? undefined : this.timeout
    return suspend(this.#label, this.#register, {
      signal: options?.signal,
      external: true,
      timeout,
    })
  }

  wake(): void {
    this.#waiter?.resume()
  }

  async read(into: Uint8Array, options: IoOptions | undefined): Promise<number> {
    while (this.#chunks.length === 0) {
      if (this.take(0) === null) return EOF
      await this.wait(options)
    }
    let count = 0
    while (count < into.length && this.#chunks.length > 0) {
      const part = this.take(into.length - count) as Uint8Array
      into.set(part, count)
      count += part.length
    }
    return count
  }

  /** Lets go of the stream, and gives it back what was not read. */
  detach(): void {
    const stream = this.stream
    if (this.#valve !== stream) this.#valve.resume()
    stream.off('data', this.#onData).pause()
    this.#unwatch()
    if (!this.#end) for (const chunk of this.#chunks.reverse()) stream.unshift(chunk)
    this.#chunks.length = 0
    this.#end = undefined
    this.#finish(new ConduitClosedError('read', this.#name))
  }

  readonly #register = (waiter: Waiter<void>): (() => void) | undefined => {
    if (this.#waiter?.pending) throw new ConcurrentAccessError(`read ${this.#name}`)
    this.#waiter = waiter
    if (!this.#valve.readableFlowing) this.#valve.resume()
    return this.#staysFlowing ? undefined : () => void this.stream.pause()
  }

  readonly #onData = (chunk: unknown): void => {
    if (!this.#waiter?.pending) this.#valve.pause()
    if (!isBytes(chunk)) {
      const cause = `it gives ${typeof chunk}s and not bytes. Do not set an encoding on the stream`
      this.#finish(new TypeError(`Cannot read ${this.#name}: ${cause}`))
    } else if (chunk.length > 0) {
      this.#chunks.push(ofThisRealm(chunk))
    }
    this.#waiter?.resume()
  }

  #finish(error: unknown): void {
    this.#end ??= { error }
    this.#waiter?.resume()
  }
}
