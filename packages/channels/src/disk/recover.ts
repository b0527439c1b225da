import { deleteFile } from '../system.js'
import { readAt, withFile } from './files.js'
import { checkVersion, FILE_HEADER, type LogKind } from './format.js'
import type { Ledger } from './ledger.js'
import { listSegments, newWindow, readRun, type Segment } from './segment.js'

/** Finds a segment's `endId`, and gives the offset behind its last intact message. */
async function findEnd(segment: Segment): Promise<number> {
  const window = newWindow()
  let intactUpTo = 0
  for (let offset = FILE_HEADER; offset < segment.size; ) {
    const { messages, end } = await readRun(segment, offset, window)
    const last = messages.at(-1)
    if (last) [segment.endId, intactUpTo] = [last.id + 1, end]
    offset = end
  }
  return intactUpTo
}

/**
 * Gives the folder's segments, and adds to the ledger what was sent after it was last written. It
 * reads only the last segment, since only that can have a torn tail. None is written to again.
 */
export async function recover(dir: string, ledger: Ledger, kind: LogKind): Promise<Segment[]> {
  const segments = await listSegments(dir, kind)
  for (const { firstId, endId } of segments) ledger.extend(firstId, endId)
  for (let last = segments.at(-1); last; last = segments.at(-1)) {
    checkVersion(last.path, await readAt(last.path, 0, FILE_HEADER), kind.version)
    last.endId = last.firstId
    const intactUpTo = await findEnd(last)
    ledger.extend(last.firstId, last.endId)
    // If the ledger knows of later messages, the tail was confirmed, and so is damaged and not torn.
    const isDamaged = ledger.firstFrom(last.endId) < Infinity
    if (isDamaged) last.endId = ledger.end
    const size = isDamaged ? last.size : intactUpTo
    if (size === 0) {
      await deleteFile(last.path)
      segments.pop()
      continue
    }
    await withFile(last.path, 'r+', async (file) => {
      if (size < last.size) await file.truncate(size)
      await file.datasync()
    })
    last.size = size
    break
  }
  return segments
}
