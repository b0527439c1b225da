// Readers of one source take turns. The last one to read holds what it has read ahead, and gives
// that up when another begins to read. Packages of different releases may meet, so a change of
// these shapes needs a new key.

import { warnOnce } from './warn.js'

const HANDOVERS = Symbol.for('@x/handovers/1')
/** A conduit has its handover under this key. Entries of a `WeakMap` would slow short-lived ones. */
export const HANDOVER: unique symbol = Symbol.for('@x/handover/1')
export const HOLDER: unique symbol = Symbol.for('@x/holder/1')

const EMPTY = new Uint8Array(0)

/** What keeps bytes that were read from a source and not yet delivered. */
export interface Holding {
  /** While one of its calls is under way, it keeps them. */
  isBusy(): boolean
  /** A copy of them. Throws if they cannot be had any more. */
  unread(): Uint8Array
  /** Forgets them, since they are another reader's now. */
  drop(): void
}

/** The holding of a `BufferedInput`. */
export interface Holder extends Holding {
  /** Set if the buffer is a reader's own: what that reader has taken out and not delivered. */
  front: Holding | undefined
}

interface Movable {
  seek?: unknown
  position?: unknown
}

/** Whose turn it is at one source. */
export class Handover {
  /** The reader that read last, unless the source has moved since. */
  holder: Holder | undefined
  /** A fill under way that the source cannot cancel, and that may outlast its reader's call. */
  pending: Promise<unknown> | undefined
  readonly #source: Movable
  readonly #putBack: ((bytes: Uint8Array) => boolean) | undefined
  /** What was given up and not read again, if the source cannot take it back. */
  #rest: Uint8Array = EMPTY
  /** Where such a source stood after the last read, if it tells. */
  #position: unknown

  /**
   * @param putBack Of a conduit, which calls `forget` whenever it moves. Gives false if it cannot
   *   take the bytes back.
   */
  constructor(source: object, putBack?: (bytes: Uint8Array) => boolean) {
    this.#source = source
    this.#putBack = putBack
    if (!putBack) handovers.set(source, this)
  }

  /** Comes before a read by `next`, or before a plain read, which keeps nothing. */
  passTo(next?: Holder): void {
    if (!this.#putBack && this.#source.position !== this.#position) this.forget()
    const { holder } = this
    if (holder && (holder === next || holder.isBusy())) return
    if (holder) this.#takeFrom(holder, next)
    this.holder = next
  }

  /** Comes after a read by `holder`. */
  noteRead(holder: Holder): void {
    this.holder = holder
    if (!this.#putBack) this.#position = this.#source.position
  }

  /** The count of bytes that wait for `takeRest`. */
  get restLength(): number {
    return this.#rest.length
  }

  /** Moves bytes that were given up to `into`, and gives their count. */
  takeRest(into: Uint8Array): number {
    if (this.#rest === EMPTY) return 0
    const part = this.#rest.subarray(0, into.length)
    into.set(part)
    this.#rest = part.length < this.#rest.length ? this.#rest.subarray(part.length) : EMPTY
    return part.length
  }

  /** The source has moved, so what was read ahead is not what comes next. */
  forget(): void {
    this.holder = undefined
    this.#rest = EMPTY
  }

  #takeFrom(holder: Holder, next: Holder | undefined): void {
    const mayHaveMoved =
      !this.#putBack && this.#source.seek !== undefined && typeof this.#position !== 'number'
    if (mayHaveMoved) {
      if (holdsAny(holder)) warnOnce('X_BYTES_SKIPPED', UNSEEN_SEEK)
      return
    }
    // The owner of a `BufferedInput` may have passed its bytes on with `peek`, and would get them twice.
    if (!next && !holder.front) {
      if (holdsAny(holder)) warnOnce('X_BYTES_SKIPPED', READ_PAST_BUFFER)
      return
    }
    const bytes = holder.unread()
    if (bytes.length === 0) return
    holder.drop()
    if (!this.#putBack?.(bytes)) this.#rest = joinBytes(bytes, this.#rest)
  }
}

const UNSEEN_SEEK =
  'A second reader of a source skips what the first had read ahead, unless you have called seek in between. Give the source a `position`, or give both readers one BufferedInput'
const READ_PAST_BUFFER =
  'A source is read directly, which skips the bytes that its BufferedInput holds. Read from the BufferedInput instead'

const host = globalThis as { [HANDOVERS]?: WeakMap<object, Handover> }
const handovers: WeakMap<object, Handover> = host[HANDOVERS] ?? new WeakMap()
host[HANDOVERS] = handovers

export function holdsAny(holder: Holder): boolean {
  try {
    return holder.unread().length > 0
  } catch {
    return true
  }
}

/** A new array with both. */
export function joinBytes(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(first.length + second.length)
  both.set(first)
  both.set(second, first.length)
  return both
}

/** That of a conduit, or of a source that has had a buffer in front. */
export function handoverOf(source: object): Handover | undefined {
  return (source as { [HANDOVER]?: Handover })[HANDOVER] ?? handovers.get(source)
}

export function holderOf(input: object): Holder | undefined {
  return (input as { [HOLDER]?: Holder })[HOLDER]
}
