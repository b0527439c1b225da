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

const CHUNK = 128 * 1024
const EMPTY = new Uint8Array(0)

/** Drives a Node Transform. All progress is kept in fields, so any wait can be cancelled. */
export class TransformFilter implements Filter {
  readonly side: Side
  protected name = 'a filter'
  /** The bytes that the stream was given, and the last of them. */
  protected fed = 0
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

/** A filter with one Transform for each side. */
export function twoWay(forInput: Duplex, forOutput: Duplex): Filter {
  const sides = [
    new TransformFilter(forInput, 'input'),
    new TransformFilter(forOutput, 'output'),
  ] as const
  const [input, output] = sides
  return {
    bind: (conduit) => sides.forEach((side) => void side.bind(conduit)),
    read: input.read.bind(input),
    write: output.write.bind(output),
    flush: output.flush.bind(output),
    end: output.end.bind(output),
    unbind: () => sides.forEach((side) => void side.unbind()),
  }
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
  return new TransformFilter(stream, side)
}
