// The system reads only into blocks of ours, so a cancelled read leaves its bytes here for the
// next, and nothing touches the caller's array after it has settled.
// Invariant: a block has one user. That is the system, this reader, a borrower, or nobody (a spare).
import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import { EOF, type IoOptions } from '@x/buffer'
import type { NoBytes } from '@x/internal'
import { delay, suspend, type Waiter } from '@x/scheduler'
import { Arrival } from '../arrival.js'
import type { DirectInput } from '../direct.js'
import { ConduitClosedError, ioError } from '../errors.js'

const FIRST_SIZE = 64 * 1024
const EMPTY = new Uint8Array(0)
/** How often a device, such as a terminal, is asked again when it has nothing. */
export const DEVICE_POLL_MS = 10

/** `wait` is for a read that is under way. With `poll`, a device has said that it has nothing yet. */
type State = 'bytes' | 'end' | 'wait' | 'poll'

interface Flight {
  readonly block: Uint8Array
  readonly size: number
  readonly canBeEnd: boolean
  result?: { error: NodeJS.ErrnoException | null; count: number }
}

export interface ReadTarget {
  readonly fd: number
  readonly name: string
  /** The size of a regular file when it was opened, or else 0. */
  readonly size: number
  readonly seekable: boolean
  /** The size of a block at most. With 0, it reads only what is asked for. */
  readonly readAhead: number
  /** For a named pipe: until a writer has come, an empty read is not its end. */
  readonly firstWriter: { readonly hasCome: boolean } | undefined
  /** For a named pipe that is polled with no `firstWriter`. It ends only once a read has met one. */
  readonly awaitsWriter: boolean
}

/** Reads a descriptor in blocks, with the next one on its way while the last is consumed. */
export class ReadAhead implements DirectInput {
  /** Where the caller stands. */
  position = 0
  readonly arrival: Arrival
  readonly #file: ReadTarget
  /** Blocks double while reading is sequential, so that a seek and a small read stay cheap. */
  #size: number
  /** The block that `#unread` lies in, and the one that was last handed over. */
  #block: Uint8Array | undefined
  #lent: { chunk: Uint8Array; block: Uint8Array } | undefined
  #spare: Uint8Array | undefined
  #unread: Uint8Array = EMPTY
  #flight: Flight | undefined
  #inFlight = 0
  /** The wait of `close` for the last read. */
  #closer: Waiter<void> | undefined
  #closed = false
  #sawWriter = false

  constructor(file: ReadTarget) {
    this.#file = file
    this.arrival = new Arrival(file.name)
    // One byte more than the file has shows, by a short read, that the block holds it all.
    this.#size = file.size > 0 ? Math.min(file.size + 1, FIRST_SIZE) : FIRST_SIZE
  }

  take(max: number): Uint8Array | NoBytes {
    const state = this.#fill(max)
    if (state === 'poll') return 'read'
    if (state !== 'bytes') return state
    const isAll = max >= this.#unread.length
    const chunk = this.#consume(max)
    if (!isAll) return new Uint8Array(chunk)
    this.#lent = { chunk, block: this.#block as Uint8Array }
    this.#block = undefined
    return chunk
  }

  giveBack(chunk: Uint8Array): void {
    if (this.#lent?.chunk !== chunk) return
    this.#spare = this.#lent.block
    this.#lent = undefined
  }

  async read(into: Uint8Array, options: IoOptions | undefined): Promise<number> {
    for (let state = this.#fill(into.length); state !== 'bytes'; state = this.#fill(into.length)) {
      if (state === 'end') return EOF
      await (state === 'wait' ? this.arrival.wait(options) : delay(DEVICE_POLL_MS, options))
    }
    const part = this.#consume(into.length)
    into.set(part)
    return part.length
  }

  /** Forgets what was read ahead, after a seek or a write. */
  drop(): void {
    // The system may still be filling the block of a read that has not ended.
    if (this.#flight?.result) this.#spare = this.#flight.block
    this.#flight = undefined
    this.#unread = EMPTY
    this.#size = FIRST_SIZE
  }

  /** Gives a wait if the system still uses the descriptor, whose number must not be reused yet. */
  close(): Promise<void> | undefined {
    this.#closed = true
    this.drop()
    this.arrival.notify()
    if (this.#inFlight === 0) return undefined
    const register = (waiter: Waiter<void>): void => {
      this.#closer = waiter
    }
    return suspend(`the last read of ${this.#file.name}`, register, {
      external: true,
      shielded: true,
    })
  }

  #consume(max: number): Uint8Array {
    const unread = this.#unread
    const part = max >= unread.length ? unread : unread.subarray(0, max)
    this.#unread = part === unread ? EMPTY : unread.subarray(max)
    this.position += part.length
    return part
  }

  #fill(asked: number): State {
    if (this.#unread.length > 0) return 'bytes'
    const { name, seekable, readAhead } = this.#file
    if (this.#closed) throw new ConduitClosedError('read', name)
    if (this.#block) [this.#spare, this.#block] = [this.#block, undefined]
    if (!this.#flight && this.#isAtKnownEnd()) return 'end'
    const { block, size, canBeEnd, result } = this.#flight ?? this.#start(this.position, asked)
    if (!result) return 'wait'
    this.#flight = undefined
    this.#block = block
    if (result.error?.code === 'EAGAIN') return 'poll'
    if (result.error) throw ioError('read', name, result.error)
    if (result.count === 0) return canBeEnd ? 'end' : 'poll'
    this.#unread = block.subarray(0, result.count)
    // A short block is the end for now. What is appended later must not hide behind an old EOF.
    if (seekable && readAhead > 0 && result.count === size) {
      this.#size = Math.min(this.#size * 2, Math.max(readAhead, FIRST_SIZE))
      this.#start(this.position + result.count, 0)
    }
    return 'bytes'
  }

  /** Asking for the size is far cheaper than a read that finds nothing, which takes another thread. */
  #isAtKnownEnd(): boolean {
    const { fd, size } = this.#file
    if (size === 0 || size >= FIRST_SIZE || this.position !== size) return false
    try {
      return fs.fstatSync(fd).size === size
    } catch {
      return false
    }
  }

  #start(position: number, asked: number): Flight {
    const { fd, seekable, readAhead } = this.#file
    const size = readAhead === 0 ? Math.min(asked, 2 ** 30) : Math.min(this.#size, readAhead)
    const spare = this.#spare
    const block = spare && spare.length >= size ? spare : Buffer.allocUnsafeSlow(size)
    const canBeEnd =
      this.#file.firstWriter?.hasCome ?? (!this.#file.awaitsWriter || this.#sawWriter)
    const flight: Flight = { block, size, canBeEnd }
    fs.read(fd, block, 0, size, seekable ? position : null, (error, count) => {
      // An end that was read ahead may be stale by the time that it is asked for.
      if (asked === 0 && count === 0 && this.#flight === flight) this.#flight = undefined
      if (count > 0 || error?.code === 'EAGAIN') this.#sawWriter = true
      flight.result = { error, count }
      this.#inFlight--
      if (this.#inFlight === 0) this.#closer?.resume()
      this.arrival.notify()
    })
    this.#spare = undefined
    this.#flight = flight
    this.#inFlight++
    return flight
  }
}
