import { Socket } from 'node:net'
import type { Readable, Writable } from 'node:stream'
import { EOF, type IoOptions } from '@x/buffer'
import { checkCount, checkKeys, destroyReadable, handOn } from '@x/internal'
import { Conduit, type ConduitOptions } from './conduit.js'
import { cutOff, isHttp1Output } from './cut-off.js'
import { hangUp, reset } from './net/hang-up.js'
import { STREAM_CONDUIT } from './options.js'
import { StreamInput } from './stream-input.js'
import { StreamOutput } from './stream-output.js'

/** The two sides of a conduit over Node streams, which may be one duplex. */
export interface NodeStreams {
  /** What the conduit reads, such as a child's `stdout`. It must give bytes, and not strings. */
  readable?: Readable | null | undefined
  /** What the conduit writes to, such as a child's `stdin`. */
  writable?: Writable | null | undefined
}

/**
 * A conduit over Node streams.
 *
 * @example
 * ```ts
 * import { Readable } from 'node:stream'
 * import { StreamConduit } from '@x/conduit'
 *
 * await using input = new StreamConduit({ readable: Readable.from([Buffer.from('hi')]) })
 * console.log(await input.read(new Uint8Array(8))) // => 2
 * ```
 */
export class StreamConduit extends Conduit {
  readonly #streams: Set<Readable | Writable>
  readonly #input: StreamInput | undefined
  readonly #output: StreamOutput | undefined
  readonly #borrowed: boolean
  #timeout = Infinity

  /** Closing the conduit ends and destroys the streams, unless they are `borrowed`. */
  constructor(
    { readable, writable }: NodeStreams,
    options: Pick<ConduitOptions, 'name' | 'textual' | 'bufferSize'> & {
      borrowed?: boolean
      gather?: boolean | undefined
    } = {},
  ) {
    checkKeys('StreamConduit', options, STREAM_CONDUIT)
    super({ ...handOn(options), readable: Boolean(readable), writable: Boolean(writable) })
    this.#streams = new Set([readable, writable].filter((stream) => !!stream))
    this.#borrowed = options.borrowed === true
    // Only a socket's chunks are surely nobody else's, and only a socket reads on while it is paused.
    const isOwnSocket = readable instanceof Socket && !this.#borrowed
    if (readable) this.#input = new StreamInput(readable, this.name, isOwnSocket)
    if (writable) this.#output = new StreamOutput(writable, this.name, options.gather === true)
    const { readRaw, writeRaw } = StreamConduit.prototype
    if (isOwnSocket && this.readRaw === readRaw) this.directInput = this.#input
    if (this.writeRaw === writeRaw) this.directOutput = this.#output
  }

  /**
   * The milliseconds that a read or write waits without progress before it throws `TimeoutError`.
   * The conduit stays usable after that. Default `Infinity`.
   */
  get timeout(): number {
    return this.#timeout
  }

  set timeout(ms: number) {
    this.#timeout = checkCount('timeout', ms)
    for (const side of [this.#input?.arrival, this.#output]) if (side) side.timeout = ms
  }

  /** The stream's descriptor, if it has one and is open. */
  override get handle(): number | undefined {
    // Node has no public way to a socket's descriptor.
    const [stream] = this.#streams as Set<{ fd?: number | null; _handle?: { fd?: number } }>
    const fd = stream?.fd ?? stream?._handle?.fd ?? -1
    return this.closed || fd < 0 ? undefined : fd
  }

  /** @internal */
  override get holdsOutput(): boolean {
    return this.#output?.holdsOutput === true
  }

  protected override async readRaw(into: Uint8Array, options?: IoOptions): Promise<number> {
    return (await this.#input?.read(into, options)) ?? EOF
  }

  protected override async writeRaw(from: Uint8Array, options?: IoOptions): Promise<number> {
    return (await this.#output?.write(from, options)) ?? 0
  }

  protected override async flushRaw(options?: IoOptions): Promise<void> {
    await this.#output?.flush(options)
  }

  protected override async endRaw(options?: IoOptions): Promise<void> {
    if (!this.#borrowed) await this.#output?.end(options)
  }

  protected override closeRaw(): void {
    this.#input?.detach()
    this.#output?.detach()
    if (this.#borrowed) return
    // What a stream reports of its own destruction is of no use to anybody.
    for (const stream of this.#streams) this.#destroy((stream as Readable).on('error', () => {}))
  }

  #destroy(stream: Readable): void {
    const isRead = stream === this.#input?.stream
    const isWhole = this.outputComplete
    // The other side of a duplex that was only written to is still somebody's to read, and so is
    // the response to a request.
    if (isWhole && !isRead && (stream.readable || isHttp1Output(stream))) return
    if (!(stream instanceof Socket)) {
      if (isWhole) destroyReadable(stream)
      else cutOff(stream)
    } else if (isWhole && this.writable) {
      hangUp(stream, isRead && this.#streams.size === 1)
    } else if (!isWhole || stream.writableLength > 0) {
      reset(stream)
    } else {
      stream.destroy()
    }
  }
}
