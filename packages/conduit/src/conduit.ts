import { inspect } from 'node:util'
import {
  ConcurrentAccessError,
  type CopyOptions,
  copy,
  EndOfInputError,
  EOF,
  type IoOptions,
  readSome,
  type Sink,
  type Source,
  writeAll,
} from '@x/buffer'
import {
  checkCount,
  checkKeys,
  checkWait,
  HANDOVER,
  Handover,
  handOn,
  isBytes,
  kindOf,
  LENDER,
  type Lender,
  type NoBytes,
  readUntilEnd,
  summary,
} from '@x/internal'
import { isCancelled, proceed, throwIfCancelled } from '@x/scheduler'
import { CURSOR, Cursor } from './cursor.js'
import type { DirectInput, DirectOutput } from './direct.js'
import { ConduitClosedError } from './errors.js'
import type { Filter, Side } from './filter.js'
import { FilterChain } from './filter-chain.js'
import { LifeCycle } from './life-cycle.js'
import { ATTACH, CONDUIT, COPY_FROM } from './options.js'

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

/** One more owner's hold on a conduit. `await using` releases it. */
export interface Share<C> extends AsyncDisposable {
  /** The conduit itself. */
  readonly value: C
  /** Closes the conduit if no other owner is left, and else flushes it. Releasing twice is safe. */
  release(options?: IoOptions): Promise<void>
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
  /** @internal Set by a kind that has them, unless a subclass has put its own raw methods in. */
  protected directInput: DirectInput | undefined
  /** @internal */
  protected directOutput: DirectOutput | undefined
  readonly #life: LifeCycle
  readonly #chain = new FilterChain(
    { read: async (into, options) => (await this.readRaw?.(into, options)) ?? EOF },
    { write: async (from, options) => (await this.writeRaw?.(from, options)) ?? 0 },
  )
  readonly #releaseOpener: (options?: IoOptions) => Promise<void>
  #reading = false
  /** Of the input, behind the filters. */
  #offset = 0
  readonly #handover = new Handover(this, (bytes) => {
    // A subclass's own `read` may have changed them, and would do so again.
    if (this.read !== Conduit.prototype.read) return false
    this.#offset -= bytes.length
    this.#chain.giveBack(bytes)
    return true
  })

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
    return this.#handover
  }

  /** @internal */
  get [CURSOR](): Cursor | undefined {
    return this.#chain.cursor
  }

  /** @internal */
  get [LENDER](): Lender | undefined {
    const input = this.directInput
    if (!input) return undefined
    const { arrival } = input
    return {
      borrow: (max, options) => this.#borrow(input, max, options),
      giveBack: (chunk) => input.giveBack?.(chunk),
      wait: (options, nextStep) => arrival.wait(options, nextStep),
      holds: (nextStep) => arrival.holds(nextStep),
      wake: () => arrival.notify(),
    }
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
    this.#check(
      'attach a filter to',
      side === undefined || (side === 'input' ? this.readable : this.writable),
      `it has no ${side}`,
    )
    filter.bind?.(this)
    if (this.#handover.holder && filter.read && side !== 'output') this.#chain.keepPlace()
    this.#chain.add(filter, side !== 'output', side !== 'input' && this.writable)
    return this
  }

  /** Reads what is at hand, and gives the count or `EOF`. Cancelled, it loses no bytes. */
  async read(into: Uint8Array, options?: IoOptions): Promise<number> {
    options = checkWait('Conduit.read', options)
    this.#checkRead(options)
    this.#takeTurn()
    this.#reading = true
    try {
      const count = await readSome(this.#chain.source, into, options)
      if (count > 0) this.#offset += count
      return await proceed(count)
    } finally {
      this.#reading = false
    }
  }

  /**
   * Fills all of `into`. Gives false at a clean end, and throws `EndOfInputError` at one midway.
   * Cancelled, it may have taken a first part; `BufferedInput.readExactly` takes all or nothing.
   */
  async readExactly(into: Uint8Array, options?: IoOptions): Promise<boolean> {
    options = checkWait('Conduit.readExactly', options)
    for (let done = 0; done < into.length; ) {
      const count = await this.read(into.subarray(done), options)
      if (count === EOF && done === 0) return false
      if (count === EOF)
        throw new EndOfInputError(`${into.length} bytes of ${this.name}`, this.#offset - done, done)
      done += count
    }
    return true
  }

  /**
   * A copy of the next `length` bytes, or of fewer at the end, which later reads get again: also
   * those of a filter that is attached afterwards. Cancelled, it loses no bytes.
   * On a seekable conduit `position` is past those bytes, so seek before you write.
   */
  async peek(length: number, options?: IoOptions): Promise<Uint8Array> {
    options = checkWait('Conduit.peek', options)
    if (this.#reading) throw new ConcurrentAccessError(`read ${this.name}`)
    const head = new Uint8Array(checkCount('length', length))
    this.#takeTurn()
    const start = this.#offset
    try {
      await this.readExactly(head, options)
    } catch (error) {
      if (!(error instanceof EndOfInputError)) throw error
    } finally {
      length = this.#offset - start
      this.#offset = start
      this.#chain.putBack(head.slice(0, length))
    }
    return head.subarray(0, length)
  }

  /**
   * The input in chunks, each a copy. Leaving the loop does not close the conduit. After a
   * cancelled `next()`, the next one goes on.
   */
  chunks(options?: IoOptions): AsyncGenerator<Uint8Array, void> {
    const signal = checkWait('Conduit.chunks', options)?.signal
    const chunk = new Uint8Array(this.bufferSize)
    const read = async (own: IoOptions): Promise<Uint8Array | undefined> => {
      const count = await this.read(chunk, own)
      return count === EOF ? undefined : chunk.slice(0, count)
    }
    return readUntilEnd(read, signal)
  }

  /** The same as `chunks()`. */
  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return this.chunks()
  }

  /** Takes some of `from`, and gives the count. Cancelled, it took nothing. */
  write(from: Uint8Array, options?: IoOptions): Promise<number> {
    if (!isBytes(from)) {
      const message = `write takes a Uint8Array, got ${typeof from}; writeAll takes text too`
      return Promise.reject(new TypeError(message))
    }
    return this.#writeAtOnce(from, options, from.length) ?? this.#writeInTurn(from, options)
  }

  /** Writes all of `data`, a string as UTF-8, in one turn. Cancelled, a first part may be written. */
  writeAll(data: Uint8Array | string, options?: IoOptions): Promise<void> {
    return this.#writeAtOnce(data, options, undefined) ?? this.#writeAllInTurn(data, options)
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
    this.#check('seek in', this.seekable, 'it is not seekable')
    throwIfCancelled(options)
    if (this.#reading || this.#life.busy) throw new ConcurrentAccessError(`seek in ${this.name}`)
    await this.#chain.seek(checkCount('offset', offset))
    this.#handover.forget()
    this.#offset = offset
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
    if (!this.#life.addOwner()) return undefined
    const release = this.#life.releaser()
    const share = {
      value: this,
      release: (options?: IoOptions) => release(checkWait('Share.release', options)),
      [Symbol.asyncDispose]: () => this.#life.dispose(release),
      [inspect.custom]: () => summary('Share', { of: this.name, closed: this.closed }),
    }
    return share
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

  #borrow(input: DirectInput, max: number, options: IoOptions | undefined): Uint8Array | NoBytes {
    if (!this.#chain.isPlainInput || this.read !== Conduit.prototype.read) return 'read'
    this.#checkRead(options)
    const chunk = input.take(max)
    if (typeof chunk !== 'string') this.#offset += chunk.length
    return chunk
  }

  /** The result of a write that needs no turn and no wait, or nothing if this one does. */
  #writeAtOnce<T>(
    data: Uint8Array | string,
    options: IoOptions | undefined,
    result: T,
  ): Promise<T> | undefined {
    const output = this.directOutput
    if (!output || !this.#life.canWriteNow || !this.#chain.isPlainOutput) return undefined
    const isData = typeof data === 'string' || isBytes(data)
    if (!isData || data.length === 0 || isCancelled(options)) return undefined
    try {
      return output.tryWrite(data) ? proceed(result) : undefined
    } catch (error) {
      this.#life.knownFailure = error
      return Promise.reject(error)
    }
  }

  #writeInTurn(from: Uint8Array, options: IoOptions | undefined): Promise<number> {
    options = checkWait('Conduit.write', options)
    return this.#write(options, async () =>
      from.length === 0 ? 0 : this.#chain.sink.write(from, options),
    )
  }

  #writeAllInTurn(data: Uint8Array | string, options: IoOptions | undefined): Promise<void> {
    options = checkWait('Conduit.writeAll', options)
    return this.#write(options, () => writeAll(this.#chain.sink, data, options))
  }

  async #write<T>(options: IoOptions | undefined, act: () => Promise<T>): Promise<T> {
    this.#check('write', this.writable, 'it is not writable')
    if (this.seekable) this.#handover.forget()
    return await this.#life.write(options, act)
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

  /** Gets back what another reader has read ahead. */
  #takeTurn(): void {
    this.#handover.passTo()
    if (this.#handover.restLength === 0) return
    throw new TypeError(
      `Cannot read ${this.name} directly: an earlier reader has read ahead through its own read method. Read it through a BufferedInput`,
    )
  }

  #checkRead(options: IoOptions | undefined): void {
    this.#check('read', this.readable, 'it is not readable')
    throwIfCancelled(options)
    if (this.#reading) throw new ConcurrentAccessError(`read ${this.name}`)
  }

  #check(action: string, able: boolean, otherwise: string): void {
    if (this.closed) throw new ConduitClosedError(action, this.name)
    if (!able) throw new TypeError(`Cannot ${action} ${this.name}: ${otherwise}`)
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
