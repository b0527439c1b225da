// Invariants:
// - Writing, syncing and deleting take turns, in the order in which they were asked for.
// - A message enters the ledger, and can be read, only once it is stored.
// - The state is written before a send is confirmed, so a loss is noticed after a kill too.
// - The state is synced before a segment is deleted, so a segment that is missing was lost.
//   Only on a full disk is it deleted regardless, since nothing else would make room.

import { Buffer } from 'node:buffer'
import { nextTurn } from '@x/internal'
import { Appender } from './appender.js'
import { Batch, LARGEST_BATCH, type Sealed } from './batch.js'
import { FILE_HEADER, fileHeader, type LogKind, RECORD_HEADER } from './format.js'
import type { Home } from './home.js'
import { RecentWrites } from './recent.js'
import { Reminder } from './reminder.js'
import type { Room } from './room.js'
import { parseRun, type Segment, type Stored } from './segment.js'
import type { Settings } from './settings.js'
import type { StateFiles } from './state-files.js'
import { Sweeper } from './sweeper.js'
import { Turns } from './turns.js'

const LARGEST_SEGMENT = 4 * 2 ** 20
/** A message may have to begin a segment. */
export const MESSAGE_OVERHEAD = RECORD_HEADER + FILE_HEADER

export const roomFor = (message: Uint8Array, label: Uint8Array | undefined): number =>
  message.length + MESSAGE_OVERHEAD + (label ? label.length : 0)

export interface LogSettings extends Settings {
  readonly home: Home
  readonly room: Room
  /** There may be new messages, or new room. */
  onChange(): void
}

/** Lets the owner of a log keep more about it than the ledger does. Each is called in turn. */
export interface LogHooks {
  beforeWrite(): Promise<void>
  /** These records, from `offset` on, have just entered the ledger. */
  onStored(segment: Segment, offset: number, records: Stored[]): void
  /** Gives whether segments may be deleted now. */
  beforeDelete(): Promise<boolean>
  onDeleted(segment: Segment): Promise<void>
}

/** A row of segments: it appends to the newest, and deletes those that are acknowledged. */
export class Log {
  /** Oldest first. Writes add to them, and the sweeper takes from them. */
  readonly segments: Segment[]
  readonly recent = new RecentWrites()
  readonly #settings: LogSettings
  readonly #state: StateFiles
  readonly #room: Room
  readonly #kind: LogKind
  /** Only the log of delayed messages has them. */
  readonly #hooks: LogHooks | undefined
  readonly #appender: Appender
  readonly #sweeper: Sweeper
  readonly #turns = new Turns()
  /** Set when a segment could not be deleted. */
  readonly #reminder = new Reminder(() => this.#tidyAgain())
  /** The size that a segment exceeds only for the sake of a single message. */
  readonly #segmentSize: number
  /** The batch that takes new messages, from its first until its turn comes. */
  #gathering: Batch | undefined
  /** The next batch begins with this much room, so that it seldom has to grow. */
  #lastBatchSize = 0
  /** The batches whose senders have not been told the outcome yet. */
  #unwritten = 0
  /** Set when room is short. Until the newest segment has gone, even that may be deleted. */
  #cramped = false
  /** Whether a deletion waits for its turn, so that `tidy` need not ask for another. */
  #tidyDue = false
  /** Once closed, the folder may have another owner. */
  #isClosed = false
  /** Whether a sender has found no room since the reminder last woke the senders. */
  #isRoomWanted = false

  constructor(
    segments: Segment[],
    state: StateFiles,
    settings: LogSettings,
    kind: LogKind,
    hooks?: LogHooks,
  ) {
    this.segments = segments
    this.#state = state
    this.#settings = settings
    this.#room = settings.room
    this.#kind = kind
    this.#hooks = hooks
    this.#appender = new Appender(settings.home, kind)
    this.#sweeper = new Sweeper(segments, state, this.#appender, settings, hooks, (bytes) => {
      this.#room.used -= bytes
      settings.onChange()
    })
    this.#segmentSize = Math.min(LARGEST_SEGMENT, settings.budget / 8)
    for (const { size } of segments) this.#room.used += size
    this.#room.whenShort(() => {
      this.#cramped = true
      this.#isRoomWanted = true
      if (segments.length > 0) this.tidy()
    })
  }

  /** Whether every send that it has accepted is confirmed or has failed. */
  get isIdle(): boolean {
    return this.#unwritten === 0
  }

  /** The steps that have been asked for, if any is left. It never rejects. */
  get underWay(): Promise<unknown> | undefined {
    return this.#turns.underWay
  }

  /** The segment that takes new messages. */
  get newest(): Segment | undefined {
    return this.#appender.segment
  }

  /** Copies the message into the next batch, and gives that. Without room it gives nothing. */
  add(message: Uint8Array, label?: Uint8Array): Batch | undefined {
    if ((this.#gathering?.end ?? 0) >= LARGEST_BATCH) return undefined
    if (this.#room.has(roomFor(message, label))) return this.#gather(message, label)
    this.#room.askForMore()
    return undefined
  }

  /** As `add`, for a message that the folder has already. It needs no room, and is always synced. */
  addCopy(message: Uint8Array, label: Uint8Array): Batch {
    const batch = this.#gather(message, label)
    batch.needsSync = true
    return batch
  }

  /** Makes sure that this segment takes no more messages. */
  endSegment(segment: Segment): Promise<void> {
    return this.inTurn(async () => {
      if (segment === this.newest) await this.#appender.end()
    })
  }

  /** Deletes the segments that are acknowledged. Call it after the ledger has lost messages. */
  tidy(): void {
    if (this.#tidyDue || this.#isClosed) return
    this.#tidyDue = true
    void this.inTurn(() => this.#deleteSpent())
  }

  /** Takes messages out that no receiver has acknowledged: dead letters, and those that are lost. */
  forget(fromId: number, toId: number): Promise<void> {
    this.#state.ledger.remove(fromId, toId)
    this.tidy()
    this.#settings.onChange()
    return this.#state.save()
  }

  /** Frees what can be freed on a full disk, and gives whether that was anything. Call it in turn. */
  async makeRoom(isLetter: (id: number) => boolean): Promise<boolean> {
    const count = this.segments.length
    this.#cramped = true
    await this.#deleteSpent()
    return this.segments.length < count || (await this.#sweeper.shrinkToLetters(isLetter))
  }

  sync(): Promise<void> {
    return this.inTurn(() => this.#appender.sync(this.segments))
  }

  /** Waits for the accepted sends, and leaves the folder synced and with no spent segment. */
  close(): Promise<void> {
    this.#isClosed = true
    return this.inTurn(async () => {
      this.#reminder.end()
      this.#cramped = true
      await this.#deleteSpent()
      try {
        if (!this.#appender.isBroken) await this.#appender.sync(this.segments)
      } finally {
        await this.#appender.close()
      }
    })
  }

  /** Runs a step while nothing else writes to the segments. */
  inTurn(step: () => Promise<void>): Promise<void> {
    return this.#turns.run(step)
  }

  #gather(message: Uint8Array, label: Uint8Array | undefined): Batch {
    this.#room.used += roomFor(message, label)
    this.#gathering ??= this.#newBatch()
    this.#gathering.add(message, label)
    return this.#gathering
  }

  #newBatch(): Batch {
    const batch = new Batch(this.#lastBatchSize)
    this.#unwritten++
    void this.inTurn(() => this.#store(batch))
    return batch
  }

  /** Sees a batch through, and tells its senders. It never rejects. */
  async #store(batch: Batch): Promise<void> {
    // The senders whom the last batch has let go come back within this turn of the event loop.
    await new Promise<void>(nextTurn)
    if (this.#gathering === batch) this.#gathering = undefined
    this.#lastBatchSize = Math.min(batch.end, LARGEST_BATCH)
    // A sender who found this batch full can begin the next.
    if (batch.end >= LARGEST_BATCH) this.#settings.onChange()
    await this.#write(batch).catch((error: unknown) => this.#fail(batch, error))
    if (batch.confirmed > 0) await this.#state.save()
    // Give back the room that was promised, since what was written has been counted.
    this.#room.used -= batch.end + batch.count * FILE_HEADER
    this.#unwritten--
    batch.finish()
    this.#settings.onChange()
  }

  /** The batch behind a failed one fails too, or its messages would overtake the failed ones. */
  #fail(batch: Batch, error: unknown): void {
    batch.error = error
    if (this.#gathering) this.#gathering.error = error
    this.#gathering = undefined
    this.#cramped = true
    this.tidy()
  }

  async #write(batch: Batch): Promise<void> {
    const { ledger } = this.#state
    if (batch.error) return
    if (this.#hooks) await this.#hooks.beforeWrite()
    for (let start = 0; start < batch.end; ) {
      // Begin a segment, unless the newest has room for the next record.
      let segment = this.newest
      if (
        !segment ||
        (segment.size > 0 && segment.size + batch.sizeAt(start) > this.#segmentSize)
      ) {
        segment = await this.#appender.begin(ledger.end)
        this.segments.push(segment)
        this.tidy()
      }
      // Append as many records as it takes.
      const sealed = batch.sealFor(segment, start, ledger.end, this.#segmentSize)
      const { records } = sealed
      const isNew = segment.size === 0
      const bytes = isNew ? Buffer.concat([fileHeader(this.#kind.version), records]) : records
      const isInPlace = await this.#appender.append(bytes, this.#settings.sync || batch.needsSync)
      if (!isInPlace) {
        if (isNew) throw new Error(`${segment.path} was moved or deleted as soon as it was made`)
        // The segment has gone from its place, so these messages begin a new one.
        continue
      }
      // Count them as stored.
      segment.size += bytes.length
      this.#room.used += bytes.length
      batch.confirmed += sealed.endId - ledger.end
      this.#publish(segment, sealed)
      start += records.length
    }
  }

  /** Lets receivers have records that are stored. */
  #publish(segment: Segment, { records, offset, endId }: Sealed): void {
    const { ledger } = this.#state
    segment.endId = endId
    ledger.extend(ledger.end, endId)
    if (!this.#hooks) this.recent.add(segment, offset, records)
    else this.#hooks.onStored(segment, offset, parseRun(segment, offset, records, true).messages)
  }

  async #deleteSpent(): Promise<void> {
    this.#tidyDue = false
    const count = this.segments.length
    const isDone = await this.#sweeper.deleteSpent(this.#cramped, this.#isClosed)
    if (!isDone) this.#reminder.set(this.#isRoomWanted)
    else if (this.segments.length < count && !this.#appender.segment) this.#cramped = false
  }

  #tidyAgain(): void {
    this.#isRoomWanted = false
    this.tidy()
    this.#settings.onChange()
  }
}
