// Invariants:
// - Items lie in [head, end) and, once the ring has wrapped, go on in [0, wrapped).
// - No item is split, so bytes from `end` on stay unused while it is wrapped.
// - An empty ring starts again at 0, so it fits any item up to its capacity.

import { Buffer } from 'node:buffer'
import { inspect } from 'node:util'
import {
  checkFunction,
  checkInteger,
  checkWait,
  isAsyncFunction,
  isBytes,
  refuse,
  summary,
  warnOnce,
} from '@x/internal'
import { checkLength, warnOfMoreItems } from './check.js'
import { type SnapshotSink, writeWhole } from './sink.js'
import { ITEM_HEADER, META_SIZE, readSnapshot, SnapshotError, writeMeta } from './snapshot.js'

/** What a `NotifyingQueue` needs of its storage. `ByteRingQueue` documents each member. */
export interface ByteQueue {
  /** The number of items. */
  readonly length: number
  /** The bytes that the items take, with what is stored beside each. */
  readonly usedSpace: number
  /** The bytes that are not used. Ask `willFit` whether an item fits. */
  readonly freeSpace: number
  /** The capacity in bytes. */
  readonly totalSpace: number
  /** Whether an item of `size` bytes would fit now. */
  willFit(size: number): boolean
  /** Copies an item in. Gives false if it does not fit. */
  push(item: Uint8Array): boolean
  /** Lets `fill` write an item of `size` bytes in place. Gives false if it does not fit. */
  pushWith(size: number, fill: (room: Uint8Array) => void): boolean
  /** A view of the oldest item, which stays in the queue. */
  peek(): Uint8Array | undefined
  /** Removes the oldest item, and gives a view that is valid until the next push. */
  pop(): Uint8Array | undefined
  /** Drops every item. */
  clear(): void
  /** A snapshot of the items, as a copy. */
  save(): Uint8Array
  /** Replaces the items with those of a snapshot. */
  load(snapshot: Uint8Array): void
}

/**
 * A first-in, first-out queue of byte strings in one fixed allocation.
 *
 * @example
 * ```ts
 * import { ByteRingQueue } from '@x/containers'
 *
 * const ring = new ByteRingQueue(1024)
 * ring.push(Buffer.from('hello'))
 * console.log(new TextDecoder().decode(ring.pop())) // => hello
 * ```
 */
export class ByteRingQueue implements ByteQueue, Iterable<Uint8Array> {
  readonly #memory: ArrayBuffer
  readonly #bytes: Uint8Array
  readonly #view: DataView
  #head = 0
  #end = 0
  #wrapped = 0
  #length = 0
  #filling = false

  /** @param capacity In bytes. Each item takes 4 more than its length. */
  constructor(capacity: number) {
    this.#memory = new ArrayBuffer(checkLength('capacity', capacity, 0))
    this.#bytes = new Uint8Array(this.#memory)
    this.#view = new DataView(this.#memory)
  }

  /** The number of items. */
  get length(): number {
    return this.#length
  }

  /** The bytes that the items and their headers take. */
  get usedSpace(): number {
    return this.#end - this.#head + this.#wrapped
  }

  /** The bytes that are not used. They may lie in two parts, so ask `willFit`. */
  get freeSpace(): number {
    return this.totalSpace - this.usedSpace
  }

  /** The capacity in bytes. */
  get totalSpace(): number {
    return this.#bytes.length
  }

  /** The bytes that `save` would give. */
  get snapshotSize(): number {
    return META_SIZE + this.usedSpace
  }

  /** Exactly whether a push of `size` bytes would succeed now. */
  willFit(size: number): boolean {
    return this.#placeFor(checkInteger('size', size, 0, Number.MAX_SAFE_INTEGER)) >= 0
  }

  /** Copies an item in. Gives false, and changes nothing, if it does not fit. */
  push(item: Uint8Array): boolean
  push(item: Uint8Array, second?: unknown, third?: unknown): boolean {
    if (!isBytes(item)) refuse('An item', 'a Uint8Array', item)
    if (second !== undefined) warnOfMoreItems('ByteRingQueue', item, second, third)
    this.#checkNotFilling()
    const at = this.#placeFor(item.length)
    if (at < 0) return false
    // The header comes second, since the item may be a view of this very place.
    this.#bytes.set(item, at + ITEM_HEADER)
    this.#commit(at, item.length)
    return true
  }

  /**
   * Lets `fill` write an item in place, over old bytes. If it throws, nothing is pushed. The item is
   * queued when `fill` returns, so one that gives a promise causes a warning.
   */
  pushWith(size: number, fill: (room: Uint8Array) => void): boolean {
    this.#checkNotFilling()
    const fits = this.willFit(size)
    checkFunction('fill', fill)
    if (!fits) return false
    const at = this.#placeFor(size)
    const room = new Uint8Array(this.#memory, at + ITEM_HEADER, size)
    // What it has not written by its first await must not show an earlier item.
    if (isAsyncFunction(fill)) room.fill(0)
    this.#filling = true
    try {
      const result: unknown = fill(room)
      if (typeof result === 'object' && result !== room) warnOfFillResult(result, room)
    } finally {
      this.#filling = false
    }
    this.#commit(at, size)
    return true
  }

  /** The oldest item, as a view that is valid until it is popped and something is pushed. */
  peek(): Uint8Array | undefined {
    return this.#length === 0 ? undefined : this.#itemAt(this.#head)
  }

  /** Removes the oldest item. The result is a view, valid until the next push or load. */
  pop(): Uint8Array | undefined {
    this.#checkNotFilling()
    if (this.#length === 0) return undefined
    const item = this.#itemAt(this.#head)
    this.#length--
    this.#head += ITEM_HEADER + item.length
    if (this.#head === this.#end) {
      this.#end = this.#wrapped
      this.#head = this.#wrapped = 0
    }
    return item
  }

  /** Drops every item. Views of them are valid until the next push. */
  clear(): void {
    this.#checkNotFilling()
    this.#head = this.#end = this.#wrapped = this.#length = 0
  }

  /** Views of the items, oldest first. Pops nothing; do not push meanwhile. */
  *[Symbol.iterator](): IterableIterator<Uint8Array> {
    for (const part of this.#parts()) {
      for (let at = part.byteOffset; at < part.byteOffset + part.length; ) {
        const item = this.#itemAt(at)
        at += ITEM_HEADER + item.length
        yield item
      }
    }
  }

  /** A snapshot of the items, as a copy. */
  save(): Uint8Array {
    return this.saveWith((meta, head, tail) => {
      const snapshot = new Uint8Array(this.snapshotSize)
      snapshot.set(meta)
      snapshot.set(head, meta.length)
      snapshot.set(tail, meta.length + head.length)
      return snapshot
    })
  }

  /**
   * Writes a snapshot of the items as they are now, and gives its size. The queue may change while
   * the sink is busy. It does not flush, and if it is cancelled it may have written a first part.
   */
  async saveTo(
    sink: SnapshotSink,
    options?: { signal?: AbortSignal | undefined },
  ): Promise<number> {
    options = checkWait('ByteRingQueue.saveTo', options)
    return await writeWhole(sink, this.save(), options)
  }

  /**
   * Hands `store` a snapshot in three parts, to be joined. They are views, valid until the next push.
   * An `async` function gets copies, since the queue may change while it waits.
   */
  saveWith<R>(store: (meta: Uint8Array, head: Uint8Array, tail: Uint8Array) => R): R {
    checkFunction('store', store)
    let [head, tail] = this.#parts()
    if (isAsyncFunction(store)) {
      head = head.slice()
      tail = tail.slice()
    }
    return store(writeMeta(this.#length, head, tail), head, tail)
  }

  /** Replaces the items with a snapshot's, whatever the capacity was. Throws `SnapshotError`. */
  load(snapshot: Uint8Array): void {
    const { count, content } = readSnapshot(snapshot)
    if (content.length > this.totalSpace) {
      const cause = `its items take ${content.length} bytes, which exceeds capacity (${this.totalSpace})`
      throw new SnapshotError('ERR_SNAPSHOT_TOO_LARGE', cause)
    }
    this.clear()
    this.#bytes.set(content)
    this.#end = content.length
    this.#length = count
  }

  #parts(): [head: Uint8Array, tail: Uint8Array] {
    return [this.#bytes.subarray(this.#head, this.#end), this.#bytes.subarray(0, this.#wrapped)]
  }

  #itemAt(at: number): Uint8Array {
    return new Uint8Array(this.#memory, at + ITEM_HEADER, this.#view.getUint32(at, true))
  }

  /** Where an item would go, or -1. */
  #placeFor(size: number): number {
    const needed = ITEM_HEADER + size
    if (this.#wrapped === 0 && this.#end + needed <= this.#bytes.length) return this.#end
    return this.#wrapped + needed <= this.#head ? this.#wrapped : -1
  }

  #commit(at: number, size: number): void {
    this.#view.setUint32(at, size, true)
    if (at === this.#end) this.#end += ITEM_HEADER + size
    else this.#wrapped += ITEM_HEADER + size
    this.#length++
  }

  #checkNotFilling(): void {
    if (this.#filling) throw new TypeError('Cannot change a queue from within its pushWith')
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('ByteRingQueue', {
      length: this.length,
      usedSpace: this.usedSpace,
      totalSpace: this.totalSpace,
    })
  }
}

/** Tells of a `fill` whose result shows that it may not have written its item. */
function warnOfFillResult(result: object | null, room: Uint8Array): void {
  if (typeof (result as PromiseLike<void> | null)?.then === 'function') {
    warnOnce(
      'X_ASYNC_FILL',
      'The fill of pushWith gave a promise, but its item is queued at once. What it writes after ' +
        'an await comes too late, and may damage other items. Await the bytes first, then push.',
    )
  } else if (
    isBytes(result) &&
    result.buffer !== room.buffer &&
    Buffer.compare(result, room) !== 0
  ) {
    warnOnce(
      'X_IGNORED_RESULT',
      'The fill of pushWith returned bytes, which are ignored. Write to its argument, or use push.',
    )
  }
}
