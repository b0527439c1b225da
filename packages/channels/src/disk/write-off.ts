import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import { outlastHolds } from '@x/internal'
import { storeLetter, unreadable } from './dead-letters.js'
import { DiskChannelError, hasCode, isFull } from './errors.js'
import { readAt } from './files.js'
import type { Home } from './home.js'
import type { Loss } from './log-reader.js'

/** A second name takes no room. Where not even that can be had, receivers still have to go on. */
async function keepSegment(home: Home, path: string): Promise<void> {
  try {
    await outlastHolds(() => fs.promises.link(path, `${path}.damaged`)).catch(home.ifGone(path))
  } catch (error) {
    if (!hasCode(error, 'EEXIST') && !isFull(error)) throw error
  }
}

/** Keeps the damaged bytes as a dead letter, or else under a second name. Gives what to report. */
export async function writeOff(home: Home, loss: Loss): Promise<DiskChannelError> {
  const { fromId, toId, place } = loss
  const report = (cause: string): DiskChannelError => {
    const message = `${unreadable(fromId, toId)}: ${cause}`
    const details = place && { offset: place.from }
    return new DiskChannelError('ERR_DISK_DAMAGED', place?.path ?? home.dir, message, details)
  }
  if (!place) return report(`a file of ${home.dir} is missing`)
  const { path, from, to } = place
  if (from >= to) return report(`${path} ends at byte ${from}, or the file after it is missing`)
  const bytes = await readAt(path, from, to - from).catch(home.ifGone(path))
  const error = report(bytes ? `${path} is damaged at byte ${from}` : `${path} is missing`)
  await storeLetter(home, fromId, error.message, bytes ?? Buffer.alloc(0)).catch(async () => {
    await home.check()
    await keepSegment(home, path)
  })
  return error
}
