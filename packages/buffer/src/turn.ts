import { Handover, type Holder, type Holding, handoverOf, joinBytes } from '@x/internal'
import { ByteBuffer } from './byte-buffer.js'
import { type IoOptions, readSome, type Source } from './io.js'

const EMPTY = new Uint8Array(0)

/** The place of one `BufferedInput` among the readers of its source. */
export class Turn implements Holder {
  front: Holding | undefined
  readonly #source: Source
  readonly #buffered: Holding
  readonly #handover: Handover

  constructor(source: Source, buffered: Holding) {
    this.#source = source
    this.#buffered = buffered
    // A `ByteBuffer` is often cleared and filled anew, and its next reader wants nothing of the old.
    const key = source instanceof ByteBuffer ? {} : source
    this.#handover = handoverOf(key) ?? new Handover(key)
  }

  /** Reads once, beginning with what an earlier reader has left. */
  async read(into: Uint8Array, options: IoOptions | undefined): Promise<number> {
    const handover = this.#handover
    // A reader that was cancelled may have left its read behind, whose bytes come first.
    if (handover.pending) await handover.pending
    handover.passTo(this)
    const count = await readSome(this.#source, into, options)
    handover.noteRead(this)
    return count
  }

  /** The source was moved. */
  forget(): void {
    this.#handover.forget()
  }

  isBusy(): boolean {
    return this.#buffered.isBusy() || this.front?.isBusy() === true
  }

  unread(): Uint8Array {
    return joinBytes(this.front?.unread() ?? EMPTY, this.#buffered.unread())
  }

  drop(): void {
    this.#buffered.drop()
    this.front?.drop()
  }
}
