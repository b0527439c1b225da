// Delayed messages have a log of their own, so that they keep no segment of the ready ones. They are
// delivered straight from it. A segment that is mostly done is repacked: its waiting messages are
// stored again, so that it can be deleted.
//
// Invariants:
// - Reading due messages and repacking take turns.
// - A record that replaces another is synced even with `sync: false`, since the other may have been.
// - Before a segment is deleted, all that its records have replaced is marked so on the disk.
import { wallTime } from '../clock.js'
import { failed, stopsDeleting } from '../errors.js'
import { DELAYED, FILE_HEADER } from '../format.js'
import { Log, type LogSettings } from '../log.js'
import { Reminder } from '../reminder.js'
import type { Segment, Stored } from '../segment.js'
import type { StateFiles } from '../state-files.js'
import { Turns } from '../turns.js'
import { encodeLabel, NONE } from './label.js'
import { type DelayedFiles, startDelays } from './open.js'
import { readDue, ShelfReader } from './read.js'
import { MARK, type Shelf } from './shelf.js'
import type { Shelves } from './shelves.js'

/** The share of a segment that has to be done before it is repacked. */
const WASTE = { usually: 1 / 2, whenShort: 1 / 8 }

export class Delays {
  readonly log: Log
  readonly shelves: Shelves
  readonly #ready: StateFiles
  readonly #state: StateFiles
  readonly #settings: LogSettings
  readonly #reminder = new Reminder(() => this.tidy())
  /** How many messages a shelf had left after it was repacked. Those are damaged. */
  readonly #leftAfterRepack = new WeakMap<Shelf, number>()
  readonly #turns = new Turns()
  /** The repack that waits or runs. There is one at a time. */
  #repacking: Promise<void> | undefined
  /** Whether the folder has the state files for delays. */
  #hasStarted: boolean
  /** Whether a sender has found no room since a segment was last deleted. */
  #isRoomWanted = false
  /** Whether `onError` has been told of a failed repack, and none has succeeded since. */
  #hasReported = false
  #isClosed = false

  constructor(
    { state, segments, shelves }: DelayedFiles,
    ready: StateFiles,
    settings: LogSettings,
  ) {
    this.shelves = shelves
    this.#ready = ready
    this.#state = state
    this.#settings = settings
    this.#hasStarted = state.isLoaded
    this.log = new Log(segments, state, settings, DELAYED, {
      beforeWrite: () => this.#start(),
      onStored: (segment, offset, records) => this.#admit(segment, offset, records),
      beforeDelete: () => this.#syncReplaced(),
      onDeleted: (segment) => this.#drop(segment),
    })
    for (const { length } of shelves.all) settings.room.used += length * MARK
    settings.room.whenShort(() => {
      this.#isRoomWanted = true
      this.tidy()
    })
  }

  get isDue(): boolean {
    return this.shelves.size > 0 && this.shelves.nextDue <= wallTime()
  }

  get underWay(): Promise<unknown> | undefined {
    return this.#repacking ?? this.log.underWay
  }

  /** The messages whose delay has not passed. */
  countWaiting(): number {
    const now = wallTime()
    return this.shelves.all.reduce((sum, shelf) => sum + shelf.countWaiting(now), 0)
  }

  /** The bytes of the messages in those segments that have one whose delay has not passed. */
  waitingBytes(): number {
    const now = wallTime()
    const waiting = this.shelves.all.filter(({ lastDue }) => lastDue > now)
    return waiting.reduce((sum, { liveBytes, live }) => sum + liveBytes + live * MARK, 0)
  }

  /** Stores a message again, even beyond `maxBytes`. Its old place ends as soon as that is done. */
  async move({ id, bytes, attempts, shelved }: Stored, due: number): Promise<void> {
    const replaces = shelved ? shelved.shelf.segment.firstId + shelved.index : NONE
    const batch = this.log.addCopy(bytes, encodeLabel({ due, id, replaces, attempts }))
    const position = batch.count
    await batch.done
    if (batch.confirmed < position) throw failed('write to', this.#settings.dir, batch.error)
  }

  /** The next messages that are due, in order. */
  readDue(): Promise<Stored[]> {
    const now = wallTime()
    return this.#turns.run(() => readDue(this.shelves, now, this.#settings))
  }

  /** Gives back the room of the messages that are done. Call it after some have become so. */
  tidy(): void {
    if (this.#isClosed || this.shelves.all.length === 0) return
    this.log.tidy()
    if (this.#repacking) return
    const shelf = this.#findWasteful(this.#isRoomWanted)
    if (shelf) this.#repacking = this.#repackInTurn(shelf)
  }

  async sync(): Promise<void> {
    await this.shelves.marks.sync()
    await this.#state.sync()
  }

  async close(): Promise<void> {
    this.#isClosed = true
    this.#reminder.end()
    try {
      await this.#turns.underWay
      const shelf = this.#findWasteful(true)
      if (shelf) await this.#repackInTurn(shelf)
      await this.log.close()
    } finally {
      await this.sync()
      await this.#state.close()
    }
  }

  async #start(): Promise<void> {
    if (!this.#hasStarted) await startDelays(this.#settings.home, this.#ready, this.#state)
    this.#hasStarted = true
  }

  #admit(segment: Segment, offset: number, records: Stored[]): void {
    const last = this.shelves.all.at(-1)
    const isNew = last?.segment !== segment
    const shelf = this.shelves.open(segment)
    // It is likely to get as many as the last, and growing by steps leaves much garbage.
    if (isNew) shelf.reserve(last?.length ?? 0)
    for (const record of records) offset = this.shelves.admit(shelf, record, offset, 0)
    this.#settings.room.used += records.length * MARK
    // The segment before it could not be repacked while it took new messages.
    if (isNew) this.tidy()
  }

  async #syncReplaced(): Promise<boolean> {
    const { marks } = this.shelves
    await Promise.all([marks.sync(), this.#ready.sync()])
    return !stopsDeleting(marks.failure) && !stopsDeleting(this.#ready.failure)
  }

  async #drop(segment: Segment): Promise<void> {
    const shelf = this.shelves.drop(segment)
    if (!shelf) return
    await this.shelves.marks.drop(shelf)
    // A sender that still finds no room asks again.
    this.#isRoomWanted = false
    this.#settings.room.used -= shelf.length * MARK
  }

  /** A shelf with a message that is due, or out, is left alone: it may soon be done altogether. */
  #findWasteful(newestToo: boolean): Shelf | undefined {
    const share = this.#isRoomWanted ? WASTE.whenShort : WASTE.usually
    return this.shelves.all.find((shelf) => {
      const size = shelf.segment.size - FILE_HEADER
      if (shelf.out.size > 0 || size - shelf.liveBytes < size * share) return false
      if (!newestToo && shelf.segment === this.log.newest) return false
      const { next } = shelf
      if (next === undefined || this.#leftAfterRepack.get(shelf) === shelf.live) return false
      return shelf.dueAt(next) > wallTime()
    })
  }

  /** It never rejects. */
  async #repackInTurn(shelf: Shelf): Promise<void> {
    try {
      await this.#turns.run(() => this.#repack(shelf))
      this.#repacking = undefined
      this.#hasReported = false
      this.tidy()
    } catch (error) {
      this.#repacking = undefined
      if (!this.#hasReported) this.#settings.onError(failed('repack', shelf.segment.path, error))
      this.#hasReported = true
      this.#reminder.set(this.#isRoomWanted)
    }
  }

  async #repack(shelf: Shelf): Promise<void> {
    // A read that had its turn first may have taken messages out.
    if (shelf.out.size > 0) return
    await this.log.endSegment(shelf.segment)
    const reader = new ShelfReader({ all: [shelf] }, this.#settings.home)
    while (reader.hasMore) {
      const run = await reader.read()
      await Promise.all(run.map((message) => this.move(message, message.shelved?.due as number)))
    }
    this.#leftAfterRepack.set(shelf, shelf.live)
  }
}
