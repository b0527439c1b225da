import { Buffer } from 'node:buffer'
import type { Duplex } from 'node:stream'
import { inspect } from 'node:util'
import {
  ByteBuffer,
  EOF,
  type IoOptions,
  readSome,
  type Sink,
  type Source,
  writeSome,
} from '@x/buffer'
import { kindOf, summary } from '@x/internal'
import { CancelledError, TimeoutError } from '@x/scheduler'
import { Change } from '../change.js'
import type { Conduit } from '../conduit.js'
import { ConduitClosedError } from '../errors.js'
import type { Filter, Side } from '../filter.js'
import { type Format, SeekingFilter } from './seeking.js'

const CHUNK = 128 * 1024
const EMPTY = new Uint8Array(0)

/** Drives a Node Transform. All progress is kept in fields, so any wait can be cancelled. */
export class TransformFilter implements Filter {
  readonly side: Side
  protected name = 'a filter'
  /** The bytes that the stream has given. */
  made = 0
  /** The bytes that the stream was given, and the last of them. */
  fed = 0
  protected lastFed: Uint8Array = EMPTY
  readonly #stream: Duplex
  readonly #change = new Change()
  #scratch: Uint8Array | undefined
  #output: Uint8Array = EMPTY
  #working = 0
  #bound = false
  #failure: { error: unknown } | undefined

  constructor(stream: Duplex, side: Side) {
    if (side !== 'input' && side !== 'output')
      throw new RangeError(`The side must be 'input' or 'output', got ${side}`)
    this.#stream = stream
    this.side = side
    stream.on('readable', this.#change.notify).on('end', this.#change.notify)
    stream.on('error', (error) => this.fail(this.explain(error)))
  }

  /** Whether output is at hand that was not passed on. */
  get holdsOutput(): boolean {
    return this.#output.length > 0 || this.#stream.readableLength > 0
  }

  /** Whether output is at hand, or on its way. */
  get isBehind(): boolean {
    return this.holdsOutput || this.#working > 0
  }

  /** Whether the next read would give something other than the result of new input. */
  get isCommitted(): boolean {
    return this.holdsOutput || this.#stream.writableEnded
  }

  /** Whether all its output, to the end, has been passed on. */
  get isDrained(): boolean {
    return this.#stream.readableEnded && !this.holdsOutput
  }

  bind(conduit: Conduit): void {
    if (this.#bound)
      throw new TypeError('Cannot attach a filter twice: it has state. Make a new one')
    this.#bound = true
    this.name = conduit.name
  }

  async read(into: Uint8Array, next: Source, options?: IoOptions): Promise<number> {
    const stream = this.#stream
    while (!this.#pull()) {
      if (stream.readableEnded) return await this.afterEnd(next, options)
      if (this.#working > 0 || stream.writableEnded || this.hasStopped) {
        await this.#change.wait(`a filter of ${this.name}`, options)
        continue
      }
      this.#scratch ??= new Uint8Array(CHUNK)
      const count = await readSome(next, this.#scratch, options)
      if (count === EOF) stream.end()
      else this.#feed(this.#scratch.subarray(0, count))
    }
    const part = this.#output.subarray(0, into.length)
    into.set(part)
    this.#output = this.#output.subarray(part.length)
    return part.length
  }

  async write(from: Uint8Array, next: Sink, options?: IoOptions): Promise<number> {
    await this.#pass(next, options)
    if (this.hasStopped) {
      const rest = new ByteBuffer(from)
      await this.afterEnd({ read: async (into) => rest.takeInto(into) || EOF }, options)
      return from.length
    }
    const part = from.subarray(0, CHUNK)
    this.#feed(part)
    await this.#pass(next, options).catch((error: unknown) => {
      // The bytes are taken, so this write did happen. Its output goes out with the next call.
      if (!(error instanceof CancelledError || error instanceof TimeoutError)) throw error
    })
    return part.length
  }

  async flush(next: Sink, options?: IoOptions): Promise<void> {
    await this.#pass(next, options)
    this.beginFlush?.(() => this.#work())
    await this.#pass(next, options)
  }

  async end(next: Sink, options?: IoOptions): Promise<void> {
    this.#stream.end()
    await this.#pass(next, options, () => this.#stream.readableEnded)
    await this.afterEnd({ read: async () => EOF }, options)
  }

  unbind(): void {
    this.#output = EMPTY
    this.fail(new ConduitClosedError('use', this.name))
  }

  /** Whether the stream, with no work under way, has left input unused and so wants no more. */
  protected get hasStopped(): boolean {
    return false
  }

  /** How much of `bytes` the stream should get in its next write. */
  protected firstPart(bytes: Uint8Array): number {
    return bytes.length
  }

  /** Makes the stream give what it holds back. `work` gives the callback for when it has. */
  protected beginFlush?(work: () => () => void): void

  /** The stream's output has ended. `rest` is the input that it was never given. */
  protected async afterEnd(_rest: Source, _options: IoOptions | undefined): Promise<typeof EOF> {
    return EOF
  }

  /** Sees each chunk of output, and may shorten it. */
  protected inspect(chunk: Uint8Array): Uint8Array {
    return chunk
  }

  protected explain(error: Error): unknown {
    return error
  }

  protected fail(error: unknown): void {
    this.#failure ??= { error }
    this.#stream.destroy()
    this.#change.notify()
  }

  #work(): () => void {
    this.#working++
    return () => {
      this.#working--
      this.#change.notify()
    }
  }

  #feed(bytes: Uint8Array): void {
    this.fed += bytes.length
    this.lastFed = Buffer.from(bytes)
    for (let rest = this.lastFed; rest.length > 0; ) {
      const length = this.firstPart(rest)
      this.#stream.write(rest.subarray(0, length), this.#work())
      rest = rest.subarray(length)
    }
  }

  /** Gives whether output is at hand. What came before a failure is delivered before it. */
  #pull(): boolean {
    while (this.#output.length === 0) {
      const chunk: Uint8Array | string | null = this.#stream.read()
      if (chunk === null) break
      this.#output = this.inspect(typeof chunk === 'string' ? Buffer.from(chunk) : chunk)
      this.made += this.#output.length
    }
    if (this.#output.length > 0) return true
    if (this.#failure) throw this.#failure.error
    return false
  }

  async #pass(
    next: Sink,
    options: IoOptions | undefined,
    done = () => this.#working === 0,
  ): Promise<void> {
    for (;;) {
      while (this.#pull())
        this.#output = this.#output.subarray(await writeSome(next, this.#output, options))
      if (done()) return
      await this.#change.wait(`a filter of ${this.name}`, options)
    }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), { side: this.side, fed: this.fed, attached: this.#bound })
  }
}

/** A filter with one Transform for each side. That of the input is made afresh after a seek. */
export function twoWay(
  forInput: (isAtStart: boolean) => Duplex,
  forOutput: Duplex,
  format: Format,
): Filter {
  const renew = (isAtStart: boolean): TransformFilter =>
    new TransformFilter(forInput(isAtStart), 'input')
  const input = new SeekingFilter(renew(true), { ...format, renew })
  const output = new SeekingFilter(new TransformFilter(forOutput, 'output'), { ...format, renew })
  const sides = [input, output]
  return {
    bind: (conduit) => sides.forEach((side) => void side.bind(conduit)),
    read: input.read.bind(input),
    write: output.write.bind(output),
    flush: output.flush.bind(output),
    end: output.end.bind(output),
    unbind: () => sides.forEach((side) => void side.unbind()),
  }
}

/** What can be told of a user's stream, which is something only for Node's own. */
function formatOf(stream: Duplex): Format {
  const kind = 'bytesWritten' in stream ? stream.constructor.name : ''
  if (/^(Gzip|ZstdCompress)$/.test(kind)) return { name: kind, packedOn: 'output' }
  if (/^(Deflate|DeflateRaw|BrotliCompress)$/.test(kind))
    return { name: kind, packedOn: 'output', isSingle: true }
  return { name: 'the stream of transform()', isCipher: 'setAutoPadding' in stream }
}

/**
 * Any Node Transform of bytes, such as a cipher, as a filter on one side.
 *
 * @example
 * ```ts
 * import { createGzip } from 'node:zlib'
 * import { openFile, transform } from '@x/conduit'
 *
 * await using file = await openFile('log.gz', { mode: 'write' })
 * await file.attach(transform(createGzip({ memLevel: 9 }), 'output')).writeAll('hello\n')
 * ```
 */
export function transform(stream: Duplex, side: Side): Filter {
  if (typeof stream?.pipe !== 'function' || typeof stream.write !== 'function') {
    throw new TypeError('transform takes a Node Transform stream')
  }
  return new SeekingFilter(new TransformFilter(stream, side), formatOf(stream))
}
