import type { Buffer } from 'node:buffer'
import { readAt } from '../files.js'
import { FILE_HEADER } from '../format.js'
import type { Home } from '../home.js'
import type { LogSettings } from '../log.js'
import { newWindow, parseRun, readRun, type Stored } from '../segment.js'
import { writeOff } from '../write-off.js'
import { FIRST_DELAYED_ID } from './label.js'
import type { Place, Shelf } from './shelf.js'
import type { Shelves } from './shelves.js'

const MOST_MESSAGES = 1000
const MOST_BYTES = 128 * 1024
const MOST_READS = 8

/** Records that lie side by side in one file. */
interface Stretch {
  readonly shelf: Shelf
  readonly from: number
  to: number
  readonly indexes: number[]
}

function takeDue(shelves: Shelves, now: number): Stretch[] {
  const stretches: Stretch[] = []
  let bytes = 0
  for (let count = 0; count < MOST_MESSAGES && bytes < MOST_BYTES; count++) {
    if (shelves.nextDue > now) break
    const { shelf, index } = shelves.next as Place
    const from = shelf.offsetAt(index)
    let last = stretches.at(-1)
    if (last?.shelf !== shelf || last.to !== from) {
      if (stretches.length === MOST_READS) break
      last = { shelf, from, to: from, indexes: [] }
      stretches.push(last)
    }
    shelves.takeFrom(shelf)
    last.indexes.push(index)
    last.to += shelf.sizeAt(index)
    bytes += shelf.sizeAt(index)
  }
  return stretches
}

/** Takes the next messages that are due out of the queue. If that fails, they all stay in it. */
export async function readDue(
  shelves: Shelves,
  now: number,
  settings: LogSettings,
): Promise<Stored[]> {
  const { home } = settings
  const stretches = takeDue(shelves, now)
  const read = ({ shelf: { segment }, from, to }: Stretch): Promise<Buffer | undefined> =>
    readAt(segment.path, from, to - from).catch(home.ifGone(segment.path))
  const messages: Stored[] = []
  try {
    const contents = await Promise.all(stretches.map(read))
    for (const [i, { shelf, from, indexes }] of stretches.entries()) {
      const bytes = contents[i]
      for (const index of indexes) {
        const offset = shelf.offsetAt(index)
        const own = bytes?.subarray(offset - from, offset - from + shelf.sizeAt(index))
        const record = own && parseRun(shelf.segment, offset, own, false).messages[0]
        if (record) messages.push(shelf.messageAt(index, record.bytes))
        else await lose(shelves, { shelf, index }, settings)
      }
      if (!bytes) await loseQueued(shelves, shelf, settings)
    }
    return messages
  } catch (error) {
    for (const { shelf, indexes } of stretches) {
      for (const index of indexes) if (shelf.isLive(index)) shelves.putBack({ shelf, index })
    }
    throw error
  }
}

async function lose(shelves: Shelves, place: Place, { home, onError }: LogSettings): Promise<void> {
  const { shelf, index } = place
  const [fromId, from] = [shelf.idAt(index), shelf.offsetAt(index)]
  const bytes = { path: shelf.segment.path, from, to: from + shelf.sizeAt(index) }
  await home.check()
  onError(await writeOff(home, { fromId, toId: fromId + 1, place: bytes }))
  shelves.finish(place)
}

/** The rest of a file that has gone is one loss, and not thousands. */
async function loseQueued(shelves: Shelves, shelf: Shelf, settings: LogSettings): Promise<void> {
  if (shelf.next === undefined) return
  const { firstId, endId, path, size } = shelf.segment
  const ids = { fromId: FIRST_DELAYED_ID + firstId, toId: FIRST_DELAYED_ID + endId }
  const place = { path, from: FILE_HEADER, to: size }
  settings.onError(await writeOff(settings.home, { ...ids, place }))
  for (let index: number | undefined = shelf.next; index !== undefined; index = shelf.next) {
    shelves.finish({ shelf, index })
  }
}

/** Goes once through the intact messages that are not done, in the order of their records. */
export class ShelfReader {
  readonly #shelves: { readonly all: readonly Shelf[] }
  readonly #home: Home
  readonly #window = newWindow()
  /** The first id of the segment that it is in, and how far it has come there. */
  #firstId = -1
  #offset = 0

  constructor(shelves: { readonly all: readonly Shelf[] }, home: Home) {
    this.#shelves = shelves
    this.#home = home
  }

  get hasMore(): boolean {
    return this.#shelf !== undefined
  }

  /** As `LogReader.read`. */
  async read(): Promise<Stored[]> {
    const shelf = this.#shelf as Shelf
    const { segment } = shelf
    const { firstId, path } = segment
    const offset = firstId === this.#firstId ? this.#offset : FILE_HEADER
    const run = await readRun(segment, offset, this.#window).catch(this.#home.ifGone(path))
    this.#firstId = firstId
    this.#offset = run?.end ?? segment.size
    return (run?.messages ?? [])
      .filter(({ id }) => shelf.isLive(id - firstId))
      .map(({ id, bytes }) => shelf.messageAt(id - firstId, bytes))
  }

  get #shelf(): Shelf | undefined {
    return this.#shelves.all.find(({ live, segment: { firstId, size } }) => {
      const isAhead = firstId === this.#firstId ? this.#offset < size : firstId > this.#firstId
      return live > 0 && isAhead
    })
  }
}
