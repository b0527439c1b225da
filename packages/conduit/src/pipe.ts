import { ByteBuffer, EOF, type IoOptions } from '@x/buffer'
import { checkCount, checkKeys } from '@x/internal'
import { Change } from './change.js'
import { Conduit } from './conduit.js'
import { ConduitClosedError, IoError } from './errors.js'
import { PIPE } from './options.js'

/** One direction of a pipe. */
class Flow {
  readonly buffer: ByteBuffer
  readonly change = new Change(false)
  writer: 'open' | 'ended' | 'aborted' = 'open'
  readerGone = false

  constructor(capacity: number) {
    this.buffer = new ByteBuffer(capacity)
  }
}

class PipeEnd extends Conduit {
  readonly #in: Flow
  readonly #out: Flow

  constructor(incoming: Flow, outgoing: Flow) {
    super({ name: 'a pipe' })
    this.#in = incoming
    this.#out = outgoing
  }

  override get holdsOutput(): boolean {
    return this.#out.buffer.readable > 0
  }

  protected override async readRaw(into: Uint8Array, options?: IoOptions): Promise<number> {
    const { buffer, change } = this.#in
    while (buffer.readable === 0) {
      if (this.closed) throw new ConduitClosedError('read', this.name)
      if (this.#in.writer === 'ended') return EOF
      if (this.#in.writer === 'aborted')
        throw new IoError('read', this.name, 'ECONNRESET', 'the other end aborted')
      await change.wait('data from a pipe', options)
    }
    change.notify()
    return buffer.takeInto(into)
  }

  protected override async writeRaw(from: Uint8Array, options?: IoOptions): Promise<number> {
    const { buffer, change } = this.#out
    for (;;) {
      if (this.closed) throw new ConduitClosedError('write', this.name)
      if (this.#out.readerGone)
        throw new IoError('write', this.name, 'EPIPE', 'the other end is closed')
      if (buffer.readable < buffer.capacity) break
      await change.wait('room in a pipe', options)
    }
    const part = from.subarray(0, buffer.capacity - buffer.readable)
    buffer.append(part)
    change.notify()
    return part.length
  }

  protected override async endRaw(): Promise<void> {
    this.#out.writer = 'ended'
    this.#out.change.notify()
  }

  protected override closeRaw(): void {
    if (this.#out.writer === 'open') this.#out.writer = 'aborted'
    this.#in.readerGone = true
    this.#in.change.notify()
    this.#out.change.notify()
  }
}

/**
 * Two conduits in memory, each of which reads what the other writes. Each way holds `capacity`.
 *
 * @example
 * ```ts
 * import { pipe } from '@x/conduit'
 *
 * const [near, far] = pipe()
 * await near.writeAll('hi')
 * console.log(await far.read(new Uint8Array(8))) // => 2
 * ```
 */
export function pipe(options?: { capacity?: number | undefined }): [Conduit, Conduit] {
  checkKeys('pipe', options, PIPE)
  const capacity = checkCount('capacity', options?.capacity ?? 64 * 1024, 1)
  const [there, back] = [new Flow(capacity), new Flow(capacity)]
  return [new PipeEnd(back, there), new PipeEnd(there, back)]
}
