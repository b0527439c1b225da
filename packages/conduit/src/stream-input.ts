import type { Readable } from 'node:stream'
import { finished } from 'node:stream'
import { EOF, type IoOptions } from '@x/buffer'
import { drainCheck, isBytes, type NoBytes } from '@x/internal'
import { Arrival } from './arrival.js'
import type { DirectInput } from './direct.js'
import { ConduitClosedError, ioError } from './errors.js'
import { type Valve, valveOf } from './runtime.js'
import { inputFailure } from './stream-failure.js'

/** More than the system holds of a child's output. */
const EARLY_BYTES = 2 ** 20

/**
 * Reads a Node stream, at most one chunk ahead. A socket's `onread` would save the allocation of each
 * chunk, but Node does not offer it for accepted sockets.
 */
export class StreamInput implements DirectInput {
  readonly stream: Readable
  readonly arrival: Arrival
  readonly #name: string
  readonly #staysFlowing: boolean
  readonly #valve: Valve
  /** What has arrived and was not taken, oldest first. None is empty. */
  readonly #chunks: Uint8Array[] = []
  readonly #unwatch: () => void
  /**
   * The bytes that it still takes unasked, until its first wait. Node lets the output of a child
   * process flow when the child exits, and holding that back would hold back the child's 'close'.
   */
  #earlyRoom: number
  /** Set once no more will arrive, with no error for a clean end. It shows after the last chunk. */
  #end: { error: unknown } | undefined

  /**
   * @param staysFlowing Pauses the stream only when a chunk finds nobody waiting, which saves a
   *   pause and a resume for each read. Otherwise it flows only while a read waits.
   */
  constructor(stream: Readable, name: string, staysFlowing: boolean) {
    this.stream = stream
    this.#name = name
    this.arrival = new Arrival(name, this.#onWait)
    this.#staysFlowing = staysFlowing
    this.#earlyRoom = staysFlowing ? EARLY_BYTES : 0
    this.#valve = staysFlowing ? valveOf(stream) : stream
    const checkDrained = drainCheck(stream)
    this.#valve.pause()
    stream.on('data', this.#onData)
    this.#unwatch = finished(stream, { writable: false }, (error) => {
      // A stream that fails keeps what it had buffered, but no longer emits it.
      stream.off('data', this.#onData)
      if (error)
        for (let rest = stream.read(); rest !== null; rest = stream.read()) this.#onData(rest)
      const failure = inputFailure(stream, error)
      if (failure && staysFlowing) stream.destroy(failure)
      this.#finish(failure ? ioError('read', name, failure) : checkDrained?.())
    })
  }

  take(max: number): Uint8Array | NoBytes {
    const chunk = this.#chunks[0]
    if (chunk === undefined) {
      if (this.#end?.error) throw this.#end.error
      return this.#end ? 'end' : 'wait'
    }
    if (chunk.length <= max) {
      // Mostly it is the only one, and `pop` is several times as fast.
      if (this.#chunks.length === 1) this.#chunks.pop()
      else this.#chunks.shift()
      return chunk
    }
    this.#chunks[0] = chunk.subarray(max)
    return chunk.subarray(0, max)
  }

  async read(into: Uint8Array, options: IoOptions | undefined): Promise<number> {
    while (this.#chunks.length === 0) {
      if (this.take(0) === 'end') return EOF
      await this.arrival.wait(options)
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

  readonly #onWait = (): (() => void) | undefined => {
    this.#earlyRoom = 0
    if (!this.#valve.readableFlowing) this.#valve.resume()
    return this.#staysFlowing ? undefined : () => void this.stream.pause()
  }

  readonly #onData = (chunk: unknown): void => {
    if (!this.arrival.isAwaited && this.#earlyRoom <= 0) this.#valve.pause()
    if (!isBytes(chunk)) {
      this.#earlyRoom = 0
      const cause = `it gives ${typeof chunk}s and not bytes. Do not set an encoding on the stream`
      this.#finish(new TypeError(`Cannot read ${this.#name}: ${cause}`))
    } else if (chunk.length > 0) {
      this.#chunks.push(chunk)
      if (this.#earlyRoom > 0) this.#earlyRoom -= chunk.length
    }
    this.arrival.notify()
  }

  #finish(error: unknown): void {
    this.#end ??= { error }
    this.arrival.notify()
  }
}
