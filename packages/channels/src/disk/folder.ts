import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import { join } from 'node:path'
import { closeErrorFrom, errorToText } from '../error-text.js'
import type { DiskChannelError } from './errors.js'
import { makeFolder, syncFolder, writeWhole } from './files.js'
import { lockFolder, type Unlock } from './folder-lock.js'
import { unwrap, wrap } from './format.js'
import { Home } from './home.js'
import { recover } from './recover.js'
import type { Segment } from './segment.js'
import { StateFiles } from './state-files.js'

const CLOSED = 'closed'

/** How a channel was closed. */
export interface Closure {
  readonly error: unknown
}

/** A channel's folder, locked and brought into order. */
export interface Folder {
  readonly home: Home
  readonly state: StateFiles
  readonly segments: Segment[]
  readonly closure: Closure | undefined
  readonly unlock: Unlock
}

async function readClosure(home: Home): Promise<Closure | undefined> {
  const path = join(home.dir, CLOSED)
  const file = await fs.promises.readFile(path).catch(home.ifGone(path))
  if (!file) return undefined
  const note = unwrap(path, file)
  if (!note) return { error: new Error(`The channel is closed, and ${path} is damaged`) }
  return { error: closeErrorFrom(String(note)) }
}

export function writeClosure(home: Home, { error }: Closure): Promise<void> {
  const note = wrap(Buffer.from(error === undefined ? '' : errorToText(error)))
  return home.change(() => writeWhole(join(home.dir, CLOSED), note))
}

export async function openFolder(
  dir: string,
  onError: (error: DiskChannelError) => void,
): Promise<Folder> {
  await makeFolder(dir)
  const unlock = await lockFolder(dir)
  const state = new StateFiles(dir, onError)
  try {
    await state.load()
    const home = await Home.at(dir)
    const closure = await readClosure(home)
    const segments = await recover(dir, state.ledger)
    await syncFolder(dir)
    // This writes both state files, so that each has its room before the disk is full.
    await state.sync()
    await state.save()
    return { home, state, segments, closure, unlock }
  } catch (error) {
    await state.close().finally(unlock)
    throw error
  }
}
