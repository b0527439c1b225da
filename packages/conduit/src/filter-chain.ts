import { ByteBuffer, type IoOptions, type Sink, type Source } from '@x/buffer'
import type { Cursor } from './cursor.js'
import type { Filter } from './filter.js'

/** The filters of one conduit, between its raw ends and its callers. */
export class FilterChain {
  /** The ends that callers use. */
  source: Source
  sink: Sink
  #rawSource: Source
  #rawSink: Sink
  /** Only on a seekable conduit. */
  #cursor: Cursor | undefined
  /** Last attached first. `next` is set for those on the output. */
  readonly #filters: { filter: Filter; next: Sink | undefined }[] = []
  /** What was put back, at any place in the chain, and not read again yet. */
  readonly #putBack = new Set<ByteBuffer>()
  /** From `keepPlace`. It counts while it is in `#putBack`. */
  #place: ByteBuffer | undefined

  constructor(source: Source, sink: Sink) {
    this.source = this.#rawSource = source
    this.sink = this.#rawSink = sink
  }

  /** Keeps `cursor` up to date. A seekable conduit calls it before any other method. */
  follow(cursor: Cursor): void {
    const { source, sink } = this
    const note = (count: number): number => {
      cursor.advance(count)
      return count
    }
    this.#cursor = cursor
    this.source = this.#rawSource = { read: (into, o) => source.read(into, o).then(note) }
    this.sink = this.#rawSink = { write: (from, o) => sink.write(from, o).then(note) }
  }

  get cursor(): Cursor | undefined {
    return this.#cursor
  }

  get isPlainInput(): boolean {
    return this.source === this.#rawSource
  }

  get isPlainOutput(): boolean {
    return this.sink === this.#rawSink
  }

  /** Whether a filter may still owe the output some bytes, such as a trailer. */
  get holdsOutput(): boolean {
    return this.#filters.some(({ filter, next }) => next && (filter.flush || filter.end))
  }

  add(filter: Filter, onInput: boolean, onOutput: boolean): void {
    const { source, sink } = this
    const { read, write } = filter
    if (read && onInput) this.source = { read: (into, o) => read.call(filter, into, source, o) }
    if (write && onOutput) this.sink = { write: (from, o) => write.call(filter, from, sink, o) }
    this.#filters.unshift({ filter, next: onOutput ? sink : undefined })
  }

  /** Makes `bytes` the next that are read, by callers or by a filter that is added later. */
  putBack(bytes: Uint8Array): void {
    if (bytes.length > 0) this.#insert(new ByteBuffer(bytes))
  }

  /**
   * Keeps a place below the filters that are added next, for bytes that a reader has taken already
   * and may still give back. It lasts until the next read or seek.
   */
  keepPlace(): void {
    if (this.#place && this.#putBack.has(this.#place)) return
    this.#place = new ByteBuffer(0)
    this.#insert(this.#place)
  }

  /** As `putBack`, for what a reader gives back. Filters that came after its read get it too. */
  giveBack(bytes: Uint8Array): void {
    const place = this.#place
    this.#place = undefined
    if (place && this.#putBack.has(place)) place.reset(bytes)
    else this.putBack(bytes)
  }

  #insert(held: ByteBuffer): void {
    const rest = this.source
    const read: Source['read'] = async (into, options) => {
      const count = held.takeInto(into)
      if (held.readable === 0) {
        this.#putBack.delete(held)
        if (this.source.read === read) this.source = rest
      }
      return count || (await rest.read(into, options))
    }
    this.#putBack.add(held)
    this.source = { read }
  }

  async seek(offset: number): Promise<void> {
    await this.#cursor?.seek(offset)
    for (const held of this.#putBack) held.clear()
    this.#place = undefined
  }

  flush(options: IoOptions | undefined): Promise<void> {
    return this.#cursor?.whereOwed(() => this.#flush(options)) ?? this.#flush(options)
  }

  /** Called again, it skips the filters that have ended. */
  end(options: IoOptions | undefined): Promise<void> {
    return this.#cursor?.whereOwed(() => this.#end(options)) ?? this.#end(options)
  }

  async #flush(options: IoOptions | undefined): Promise<void> {
    for (const { filter, next } of this.#filters) if (next) await filter.flush?.(next, options)
  }

  async #end(options: IoOptions | undefined): Promise<void> {
    for (const entry of this.#filters) {
      // A filter that has no trailer may still hold bytes back.
      const { filter, next } = entry
      if (next) await (filter.end ? filter.end(next, options) : filter.flush?.(next, options))
      entry.next = undefined
    }
  }

  /** Unbinds every filter, and gives what they threw. */
  async unbind(): Promise<unknown[]> {
    const errors: unknown[] = []
    for (const { filter } of this.#filters) {
      try {
        await filter.unbind?.()
      } catch (error) {
        errors.push(error)
      }
    }
    return errors
  }
}
