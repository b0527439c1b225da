import { join } from 'node:path'
import { syncFolder } from '@x/internal'
import { deleteFile } from '../../system.js'
import type { DiskChannelError } from '../errors.js'
import { namesIn } from '../files.js'
import { DELAYED, FILE_HEADER } from '../format.js'
import type { Home } from '../home.js'
import type { Loss } from '../log-reader.js'
import { recover } from '../recover.js'
import { newWindow, readRun, type Segment } from '../segment.js'
import type { StateFiles } from '../state-files.js'
import { writeOff } from '../write-off.js'
import { FIRST_DELAYED_ID } from './label.js'
import { Marks, marksPath, readMarks } from './marks.js'
import { DONE } from './shelf.js'
import { Shelves } from './shelves.js'

const OWN_FILE = /^delayed-[ab]$|\.delayed$/

/** The delayed messages of a folder. A folder that has never held one has no file for them. */
export interface DelayedFiles {
  readonly state: StateFiles
  readonly segments: Segment[]
  readonly shelves: Shelves
}

/** Before the first delay is stored: makes earlier releases refuse the folder, and adds a state. */
export function startDelays(home: Home, ready: StateFiles, state: StateFiles): Promise<void> {
  return home.change(async () => {
    ready.version = DELAYED.version
    await ready.sync()
    if (ready.failure) throw ready.failure
    await state.close()
    await state.load()
    await state.sync()
    await state.save()
    await syncFolder(home.dir)
  })
}

/** Reads every delayed message once, for its due time. So damage is found here, and reported. */
export async function openDelays(
  home: Home,
  ready: StateFiles,
  state: StateFiles,
  onError: (error: DiskChannelError) => void,
): Promise<DelayedFiles> {
  const names = await namesIn(home.dir)
  const exists = names.some((name) => OWN_FILE.test(name))
  if (exists) {
    ready.version = DELAYED.version
    await state.load()
  }
  const { ledger } = state
  const shelves = new Shelves(ready.ledger, ledger, new Marks(home, onError))
  if (!exists) return { state, segments: [], shelves }

  const segments = await recover(home.dir, ledger, DELAYED)
  const lose = async ({ fromId, toId, place }: Loss): Promise<void> => {
    const ids = { fromId: FIRST_DELAYED_ID + fromId, toId: FIRST_DELAYED_ID + toId }
    onError(await writeOff(home, { ...ids, place }))
    ledger.remove(fromId, toId)
  }
  const firstId = segments[0]?.firstId ?? ledger.end
  const fromId = ledger.firstFrom(0)
  if (fromId < firstId) await lose({ fromId, toId: firstId, place: undefined })

  const window = newWindow()
  for (const [i, segment] of segments.entries()) {
    const markAt = await readMarks(home, segment)
    const markOf = (id: number): number => (ledger.find(id) ? markAt(id - segment.firstId) : DONE)
    const shelf = shelves.open(segment)
    const endId = segments[i + 1]?.firstId ?? ledger.end
    shelves.marks.distrust(shelf)
    shelf.reserve(Math.min(endId - segment.firstId, segment.size))
    let nextId = segment.firstId
    let intactUpTo = FILE_HEADER
    /** The records before `toId` were not found. That is a loss, unless they are done. */
    const passOver = async (toId: number, to: number): Promise<void> => {
      let fromId = ledger.firstFrom(nextId)
      while (fromId < toId && markOf(fromId) === DONE) fromId = ledger.firstFrom(fromId + 1)
      const place = { path: segment.path, from: intactUpTo, to }
      if (fromId < toId) await lose({ fromId, toId, place })
    }
    for (let offset = FILE_HEADER; offset < segment.size; ) {
      const { messages, end } = await readRun(segment, offset, window)
      for (const record of messages) {
        if (record.id >= endId) break
        if (record.id > nextId) await passOver(record.id, offset)
        intactUpTo = offset = shelves.admit(shelf, record, offset, markOf(record.id))
        nextId = record.id + 1
      }
      offset = end
    }
    await passOver(endId, segment.size)
  }
  for (const { live, segment } of shelves.all) {
    if (live === 0) ledger.remove(segment.firstId, segment.endId)
  }

  const needed = new Set(segments.map(marksPath))
  for (const path of names.map((name) => join(home.dir, name))) {
    if (path.endsWith('.marks') && !needed.has(path)) await deleteFile(path)
  }
  return { state, segments, shelves }
}
