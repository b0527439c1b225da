import { constants } from 'node:fs'
import { open, stat } from 'node:fs/promises'
import { type FileConduit, openFile } from '@x/conduit'
import { delay } from '@x/scheduler'
import { warn } from '../terminal.js'

const POLL_MS = 20
/** A reader that starts together with the relay needs no mention. */
const QUIET_POLLS = 25

export async function isPipe(path: string): Promise<boolean> {
  return (await stat(path, { bigint: true }).catch(() => undefined))?.isFIFO() === true
}

function ifNoReader(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENXIO' && error.code !== 'ENOENT') throw error
  return undefined
}

/**
 * Waits for a reader. One that restarts may delete the pipe and make it anew, and `openFile` alone
 * would put a regular file there meanwhile.
 */
export async function openPipe(path: string): Promise<FileConduit> {
  for (let polls = 0; ; polls++) {
    // It stays open until the other is, or the reader would see an end.
    const first = await open(path, constants.O_WRONLY | constants.O_NONBLOCK).catch(ifNoReader)
    if (first) return await openFile(path, { mode: 'append' }).finally(() => first.close())
    if (polls === QUIET_POLLS) warn(`Waiting for a reader of ${path}`)
    await delay(POLL_MS)
  }
}
