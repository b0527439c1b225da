// The system reads only into buffers of ours, so a cancelled read leaves its bytes here for the
// next, and nothing touches the caller's array after it has settled.
import { Buffer } from 'node:buffer'
import { read } from 'node:fs'
import { EOF, type IoOptions } from '@x/buffer'
import { delay, suspend } from '@x/scheduler'
import { Change } from '../change.js'
import { ConduitClosedError, ioError } from '../errors.js'

const FIRST_SIZE = 64 * 1024
const EMPTY = new Uint8Array(0)
/** How often a device, such as a terminal, is asked again when it has nothing. */
export const DEVICE_POLL_MS = 10

interface Flight {
  result?: { error: NodeJS.ErrnoException | null; count: number }
}

/** Reads a descriptor in blocks, with the next one on its way while the last is consumed. */
export class ReadAhead {
  readonly #fd: number
  readonly #name: string
  readonly #largest: number
  readonly #change = new Change()
  /** Blocks double while reading is sequential, so that a seek and a small read stay cheap. */
  #size = FIRST_SIZE
  #front: Uint8Array = EMPTY
  #back: Uint8Array = EMPTY
  #unread: Uint8Array = EMPTY
  #flight: Flight | undefined
  #inFlight = 0
  #onIdle: (() => void) | undefined
  #closed = false

  /** @param largest The size of a block at most. With 0, it reads only what is asked for. */
  constructor(fd: number, name: string, largest: number) {
    this.#fd = fd
    this.#name = name
    this.#largest = largest
  }

  /** @param position Where the caller stands, or `null` on a device. */
  async read(
    into: Uint8Array,
    position: number | null,
    options: IoOptions | undefined,
  ): Promise<number> {
    while (this.#unread.length === 0) {
      if (this.#closed) throw new ConduitClosedError('read', this.#name)
      if (!this.#flight) this.#start(position, into.length)
      const result = this.#flight?.result
      if (!result) {
        await this.#change.wait(`data from ${this.#name}`, options)
        continue
      }
      this.#flight = undefined
      if (result.error?.code === 'EAGAIN') {
        await delay(DEVICE_POLL_MS, options)
        continue
      }
      if (result.error) throw ioError('read', this.#name, result.error)
      if (result.count === 0) return EOF
      ;[this.#front, this.#back] = [this.#back, this.#front]
      this.#unread = this.#front.subarray(0, result.count)
      // A short block is the end for now. What is appended later must not hide behind an old EOF.
      if (position !== null && result.count >= Math.min(this.#size, this.#largest || Infinity)) {
        this.#size = Math.min(this.#size * 2, Math.max(this.#largest, FIRST_SIZE))
        if (this.#largest > 0) this.#start(position + result.count, 0)
      }
    }
    const part = this.#unread.subarray(0, into.length)
    into.set(part)
    this.#unread = this.#unread.subarray(part.length)
    return part.length
  }

  /** Forgets what was read ahead, after a seek or a write. */
  drop(): void {
    if (this.#flight && !this.#flight.result) this.#back = EMPTY
    this.#flight = undefined
    this.#unread = EMPTY
    this.#size = FIRST_SIZE
  }

  /** Waits until the system no longer uses the descriptor, whose number may then be reused. */
  async close(): Promise<void> {
    this.#closed = true
    this.drop()
    this.#change.notify()
    if (this.#inFlight === 0) return
    await suspend(
      `the last read of ${this.#name}`,
      (waiter) => {
        this.#onIdle = () => waiter.resume()
      },
      { external: true, shielded: true },
    )
  }

  #start(position: number | null, asked: number): void {
    const size = this.#largest === 0 ? asked : Math.min(this.#size, this.#largest)
    if (this.#back.length < size) this.#back = Buffer.allocUnsafeSlow(size)
    const flight: Flight = {}
    read(this.#fd, this.#back, 0, size, position, (error, count) => {
      // An end that was read ahead may be stale by the time that it is asked for.
      if (asked === 0 && count === 0 && this.#flight === flight) this.#flight = undefined
      flight.result = { error, count }
      if (--this.#inFlight === 0) this.#onIdle?.()
      this.#change.notify()
    })
    this.#flight = flight
    this.#inFlight++
  }
}
