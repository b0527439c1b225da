import { FILE_HEADER } from './format.js'
import type { Home } from './home.js'
import type { Ledger } from './ledger.js'
import type { Log } from './log.js'
import { newWindow, type Run, readRun, type Segment, type Stored } from './segment.js'

/** Messages that are not acknowledged, and cannot be read. */
export interface Loss {
  readonly fromId: number
  readonly toId: number
  /** Where they should be. There is no such place if their file is gone. */
  readonly place: { path: string; from: number; to: number } | undefined
}

/** Goes once through the messages that are not acknowledged, oldest first. */
export class LogReader {
  readonly #log: Log
  readonly #home: Home
  readonly #ledger: Ledger
  readonly #onLoss: (loss: Loss) => unknown
  readonly #window = newWindow()
  /** It has passed every id below this. */
  #nextId = 0
  #segment: Segment | undefined
  #offset = 0
  /** The end of the last intact message. It lies before `offset` while damage is being passed. */
  #intactUpTo = 0

  constructor(log: Log, home: Home, ledger: Ledger, onLoss: (loss: Loss) => unknown) {
    this.#log = log
    this.#home = home
    this.#ledger = ledger
    this.#onLoss = onLoss
  }

  get hasMore(): boolean {
    return this.#ledger.firstFrom(this.#nextId) < Infinity
  }

  /**
   * Takes one step, which may give no message. Call it only if `hasMore`, and one at a time. The
   * bytes are views, valid until the next step. A step that fails can be taken again.
   */
  async read(): Promise<Stored[]> {
    const { segments } = this.#log
    const wanted = this.#ledger.firstFrom(this.#nextId)
    const later = segments.findIndex(({ firstId }) => firstId > wanted)
    const segment = later < 0 ? segments.at(-1) : segments[later - 1]
    const endId = segments[later]?.firstId ?? this.#ledger.end
    if (segment !== this.#segment) this.#offset = this.#intactUpTo = FILE_HEADER
    this.#segment = segment
    if (!segment || this.#offset >= segment.size) {
      await this.#passOver(endId)
      return []
    }
    const { messages, end } =
      this.#log.recent.runAt(segment, this.#offset) ?? (await this.#readRun(segment))
    const [first, last] = [messages[0], messages.at(-1)]
    if (first && last) {
      if (first.id > wanted) await this.#passOver(Math.min(first.id, endId))
      this.#intactUpTo = end
    }
    this.#offset = end
    return messages.filter((message) => {
      // A crash while a segment shrinks may leave a message in it twice.
      if (message.id < this.#nextId || message.id >= endId) return false
      this.#nextId = message.id + 1
      const range = this.#ledger.find(message.id)
      if (!range) return false
      message.attempts = range.attempts
      message.lacksVerdict = range.lacksVerdict
      return true
    })
  }

  /** What cannot be read is damage only if it was sought in the folder that we opened. */
  async #readRun(segment: Segment): Promise<Run> {
    const reading = readRun(segment, this.#offset, this.#window)
    const run = await reading.catch(this.#home.ifGone(segment.path))
    if (!run?.messages.length) await this.#home.check()
    return run ?? { messages: [], end: segment.size }
  }

  async #passOver(toId: number): Promise<void> {
    const path = this.#segment?.path
    const place = path ? { path, from: this.#intactUpTo, to: this.#offset } : undefined
    await this.#onLoss({ fromId: this.#ledger.firstFrom(this.#nextId), toId, place })
    this.#nextId = toId
  }
}
