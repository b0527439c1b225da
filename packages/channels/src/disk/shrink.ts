// Gives back the room of acknowledged messages without needing any, which a full disk calls for.
// A record is only copied to bytes that are no longer needed, and each copy is synced before the
// next step. So after a crash every message is whole in its old place, its new one, or both.
import { Buffer } from 'node:buffer'
import { withFile, writeAt } from './files.js'
import { FILE_HEADER, RECORD_HEADER, seal, stage } from './format.js'
import { newWindow, readRun, type Segment } from './segment.js'

/** The intact records of a segment. Each `bytes` is valid until the next record is asked for. */
async function* recordsOf(
  segment: Segment,
): AsyncGenerator<{ id: number; bytes: Uint8Array; offset: number }> {
  const window = newWindow()
  for (let offset = FILE_HEADER; offset < segment.size; ) {
    const { messages, end } = await readRun(segment, offset, window)
    for (const { id, bytes } of messages) {
      yield { id, bytes, offset }
      offset += RECORD_HEADER + bytes.length
    }
    offset = end
  }
}

/** Moves the messages with these ids to the front of a segment, and cuts off the rest. */
export function shrink(segment: Segment, ids: readonly number[]): Promise<void> {
  return withFile(segment.path, 'r+', async (file) => {
    // A second name, such as `*.damaged`, is there to keep the bytes as they are.
    if ((await file.stat()).nlink > 1) return
    const sought = new Set(ids)
    let end = FILE_HEADER
    for await (const { id, bytes, offset } of recordsOf(segment)) {
      if (!sought.delete(id)) continue
      const size = RECORD_HEADER + bytes.length
      if (end + size > offset) {
        end = offset + size
        continue
      }
      const record = Buffer.allocUnsafe(size)
      stage(record, 0, bytes)
      seal(record, 0, segment.salt, end, id - segment.firstId)
      await writeAt(file, record, end)
      await file.datasync()
      end += size
    }
    await file.truncate(end)
    segment.size = end
  })
}
