// The public face of every conduit. It joins four parts, each of which keeps its own invariants:
//
//   ConduitInput    one read at a time, peeking, and lending to readers
//   ConduitOutput   writes in the order of their calls
//   FilterChain     the filters, between those two and the subclass's raw methods
//   LifeCycle       the owners, the turns of the output, and how it ends
import { inspect } from 'node:util'
import {
  ConcurrentAccessError,
  type CopyOptions,
  copy,
  EOF,
  type IoOptions,
  type Sink,
  type Source,
} from '@x/buffer'
import {
  checkCount,
  checkKeys,
  checkWait,
  HANDOVER,
  type Handover,
  handOn,
  kindOf,
  LENDER,
  type Lender,
  summary,
} from '@x/internal'
import { throwIfCancelled } from '@x/scheduler'
import { ConduitInput } from './conduit-input.js'
import { ConduitOutput } from './conduit-output.js'
import { CURSOR, Cursor } from './cursor.js'
import type { DirectInput, DirectOutput } from './direct.js'
import { ConduitClosedError, checkUsable } from './errors.js'
import type { Filter, Side } from './filter.js'
import { FilterChain } from './filter-chain.js'
import { LifeCycle } from './life-cycle.js'
import { ATTACH, CONDUIT, COPY_FROM } from './options.js'
import { type Share, shareOf } from './share.js'

/** What a subclass tells the `Conduit` constructor. */
export interface ConduitOptions {
  /** The path or address, for errors and the task tree. Default: the class's name. */
  name?: string | undefined
  /** Default: whether it has `readRaw`. */
  readable?: boolean | undefined
  /** Default: whether it has `writeRaw`. */
  writable?: boolean | undefined
  /** Default: whether it has `seekRaw`. */
  seekable?: boolean | undefined
  /** Whether a person is at the other end, as at a terminal. Default false. */
  textual?: boolean | undefined
  /** Default 64 KiB. */
  bufferSize?: number | undefined
}

/**
 * A source, a sink or both, with a chain of filters. A new kind supplies `readRaw`, `writeRaw` or
 * both. One read may wait at a time; writes from several tasks take turns.
 *
 * @example
 * ```ts
 * import { Conduit } from '@x/conduit'
 *
 * class Zeros extends Conduit {
 *   protected override async readRaw(into: Uint8Array): Promise<number> {
 *     return into.fill(0).length
 *   }
 * }
 * console.log(await new Zeros().read(new Uint8Array(4))) // => 4
 * ```
 */
export abstract class Conduit implements Source, Sink, AsyncIterable<Uint8Array>, AsyncDisposable {
  /** The path or address that its errors name. */
  readonly name: string
  /** Whether it was opened for reading. */
  readonly readable: boolean
  /** Whether it was opened for writing. */
  readonly writable: boolean
  /** Whether `seek` works, as it does on a regular file. */
  readonly seekable: boolean
  /** Whether it is meant for text, as a terminal is. Its bytes pass unchanged either way. */
  readonly textual: boolean
  /** The size of buffer that suits it. */
  readonly bufferSize: number
  /** Tells buffers and scanners that its reads end by themselves when their task is cancelled. */
  readonly cancellable: boolean = true
  /** @internal The short way in. A kind that has one sets it, unless a subclass has its own `readRaw`. */
  protected directInput: DirectInput | undefined
  /** @internal The short way out. A kind that has one sets it, unless a subclass has its own `writeRaw`. */
  protected directOutput: DirectOutput | undefined
  readonly #chain = new FilterChain(
    { read: async (into, options) => (await this.readRaw?.(into, options)) ?? EOF },
    { write: async (from, options) => (await this.writeRaw?.(from, options)) ?? 0 },
  )
  readonly #input = new ConduitInput(this, this.#chain, Conduit.prototype.read)
  readonly #output: ConduitOutput
  readonly #life: LifeCycle
  /** Gives up the hold of whoever opened the conduit, which is its first owner. */
  readonly #releaseOpener: (options?: IoOptions) => Promise<void>

  constructor(options: ConduitOptions = {}) {
    checkKeys('Conduit', options, CONDUIT)
    this.name = options.name ?? new.target.name
    this.readable = options.readable ?? this.readRaw !== undefined
    this.writable = options.writable ?? this.writeRaw !== undefined
    this.seekable = options.seekable ?? this.seekRaw !== undefined
    this.textual = options.textual ?? false
    this.bufferSize = checkCount('bufferSize', options.bufferSize ?? 64 * 1024, 1)
    this.#life = new LifeCycle(this.name, this.writable, {
      flush: (options) => this.#flush(options),
      end: (options) => this.#end(options),
      holdsOutput: () => this.#chain.holdsOutput || this.holdsOutput,
      free: () => this.#free(),
    })
    this.#output = new ConduitOutput(this, this.#chain, this.#life)
    this.#releaseOpener = this.#life.releaser()
    if (this.seekable) this.#chain.follow(new Cursor(this, (offset) => this.seekRaw?.(offset)))
  }

  /** As `Source.read`. Wait through `suspend` or `currentSignal`, so that it can be cancelled. */
  protected readRaw?(into: Uint8Array, options?: IoOptions): Promise<number>
  /** As `Sink.write`. */
  protected writeRaw?(from: Uint8Array, options?: IoOptions): Promise<number>
  /** Passes on what `writeRaw` has taken. */
  protected flushRaw?(options?: IoOptions): Promise<void>
  /** Tells the other side that no more output comes. */
  protected endRaw?(options?: IoOptions): Promise<void>
  /** Moves to an offset from the start. */
  protected seekRaw?(offset: number): void | Promise<void>
  /** Frees the handle, and ends any wait that is pending. Called once. */
  protected closeRaw?(): void | Promise<void>

  /** @internal Whether `writeRaw` may have taken bytes that it has not passed on. */
  get holdsOutput(): boolean {
    return this.flushRaw !== undefined
  }

  /** @internal */
  get [HANDOVER](): Handover {
    return this.#input.handover
  }

  /** @internal */
  get [CURSOR](): Cursor | undefined {
    return this.#chain.cursor
  }

  /** @internal */
  get [LENDER](): Lender | undefined {
    return this.directInput && this.#input.lender(this.directInput)
  }

  /** The system's descriptor, where there is one and while it is open. */
  get handle(): number | undefined {
    return undefined
  }

  /** Whether it was closed or aborted on this side. */
  get closed(): boolean {
    return this.#life.closed
  }

  /** Adds a filter. The last attached is the first called. */
  attach(filter: Filter, options?: { side?: Side | undefined }): this {
    checkKeys('Conduit.attach', options, ATTACH)
    if (typeof filter !== 'object' || !filter || 'pipe' in filter) {
      throw new TypeError('A filter must be an object such as gunzip() or transform(stream) gives')
    }
    const side = options?.side ?? filter.side
    const hasSide = side === undefined || (side === 'input' ? this.readable : this.writable)
    checkUsable(this, 'attach a filter to', hasSide, `it has no ${side}`)
    filter.bind?.(this)
    // What a reader has read ahead has to pass this filter too, if that reader gives it up.
    if (this.#input.handover.holder && filter.read && side !== 'output') this.#chain.keepPlace()
    this.#chain.add(filter, side !== 'output', side !== 'input' && this.writable)
    return this
  }

  /** Reads what is at hand, and gives the count or `EOF`. Cancelled, it loses no bytes. */
  read(into: Uint8Array, options?: IoOptions): Promise<number> {
    return this.#input.read(into, options)
  }

  /**
   * Fills all of `into`. Gives false at a clean end, and throws `EndOfInputError` at one midway.
   * Cancelled, it may have taken a first part; `BufferedInput.readExactly` takes all or nothing.
   */
  readExactly(into: Uint8Array, options?: IoOptions): Promise<boolean> {
    return this.#input.readExactly(into, options)
  }

  /**
   * A copy of the next `length` bytes, or of fewer at the end, which later reads get again: also
   * those of a filter that is attached afterwards. Cancelled, it loses no bytes.
   * On a seekable conduit `position` is past those bytes, so seek before you write.
   */
  peek(length: number, options?: IoOptions): Promise<Uint8Array> {
    return this.#input.peek(length, options)
  }

  /**
   * The input in chunks, each a copy. Leaving the loop does not close the conduit. After a
   * cancelled `next()`, the next one goes on.
   */
  chunks(options?: IoOptions): AsyncGenerator<Uint8Array, void> {
    return this.#input.chunks(options)
  }

  /** The same as `chunks()`. */
  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return this.chunks()
  }

  /** Takes some of `from`, and gives the count. Cancelled, it took nothing. */
  write(from: Uint8Array, options?: IoOptions): Promise<number> {
    return this.#output.write(this.directOutput, from, options)
  }

  /** Writes all of `data`, a string as UTF-8, in one turn. Cancelled, a first part may be written. */
  writeAll(data: Uint8Array | string, options?: IoOptions): Promise<void> {
    return this.#output.writeAll(this.directOutput, data, options)
  }

  /**
   * Waits until the filters and the conduit have passed on all that was written. Rejects if some of
   * that was lost, also after `abort` or a failed `close`.
   */
  flush(options?: IoOptions): Promise<void> {
    return this.#life.flush(checkWait('Conduit.flush', options))
  }

  /** Copies `source` into this conduit, as `copy` of `@x/buffer` does. */
  copyFrom(source: Source, options?: CopyOptions): Promise<number> {
    checkKeys('Conduit.copyFrom', options, COPY_FROM)
    return copy(source, this, handOn(options))
  }

  /**
   * Moves to an offset from the start, in the conduit's own bytes. The built-in filters start afresh
   * there. Where one cannot, as in the middle of gzip data, the seek throws, or else the next read
   * or write does. A filter of your own is not told.
   */
  async seek(offset: number, options?: IoOptions): Promise<void> {
    options = checkWait('Conduit.seek', options)
    checkUsable(this, 'seek in', this.seekable, 'it is not seekable')
    throwIfCancelled(options)
    if (this.#input.isReading || this.#life.busy)
      throw new ConcurrentAccessError(`seek in ${this.name}`)
    await this.#chain.seek(checkCount('offset', offset))
    this.#input.movedTo(offset)
  }

  /**
   * Writes the filters' trailers and ends the output. The input stays open. Cancelled, it takes no
   * more writes, and calling it again, or `close`, goes on from where it was.
   */
  closeWrite(options?: IoOptions): Promise<void> {
    return this.#life.closeWrite(checkWait('Conduit.closeWrite', options))
  }

  /** @internal Whether all that was written, with its trailers, has been passed on. */
  get outputComplete(): boolean {
    return this.#life.complete
  }

  /** Adds an owner: the conduit closes only when `close` was called and every share is released. */
  acquire(): Share<this> {
    const share = this.tryAcquire()
    if (share) return share
    throw new ConduitClosedError('acquire', this.name)
  }

  /** Adds an owner if the conduit is still open. */
  tryAcquire(): Share<this> | undefined {
    return this.#life.addOwner() ? shareOf(this, this.#life) : undefined
  }

  /**
   * Gives up the opener's hold, and rejects unless all output has been passed on. With no other
   * owner it ends the output, unbinds the filters and frees the handle, which it does even if it
   * rejects. In a cancelled task, output gets 2 s more. Once it has settled, calling it again does
   * nothing.
   */
  close(options?: IoOptions): Promise<void> {
    return this.#releaseOpener(checkWait('Conduit.close', options))
  }

  /** Closes at once, for every owner, and drops trailers and output that is still unwritten. */
  abort(): Promise<void> {
    return this.#life.abort()
  }

  /** As `close`, but a failure that a call has thrown already, or an earlier `abort`, is not thrown. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#life.dispose(() => this.close())
  }

  async #flush(options: IoOptions | undefined): Promise<void> {
    await this.#chain.flush(options)
    await this.flushRaw?.(options)
  }

  async #end(options: IoOptions | undefined): Promise<void> {
    await this.#chain.end(options)
    await this.flushRaw?.(options)
    await this.endRaw?.(options)
  }

  async #free(): Promise<unknown[]> {
    const errors = await this.#chain.unbind()
    try {
      await this.closeRaw?.()
    } catch (error) {
      errors.push(error)
    }
    return errors
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), {
      name: this.name,
      readable: this.readable,
      writable: this.writable,
      closed: this.closed,
    })
  }
}
