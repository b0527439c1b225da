import { Buffer } from 'node:buffer'
import { join } from 'node:path'
import { syncFolder } from '@x/internal'
import { closeErrorFrom, errorToText } from '../error-text.js'
import { finishDeletions, type Unlock } from '../system.js'
import { LETTERS } from './dead-letters.js'
import { type DelayedFiles, openDelays } from './delayed/open.js'
import type { DiskChannelError } from './errors.js'
import { makeFolder, readWhole, writeWhole } from './files.js'
import { lockFolder } from './folder-lock.js'
import { DELAYED, READY, unwrap, wrap } from './format.js'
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
  readonly delayed: DelayedFiles
  readonly closure: Closure | undefined
  readonly unlock: Unlock
}

async function readClosure(home: Home): Promise<Closure | undefined> {
  const path = join(home.dir, CLOSED)
  const file = await readWhole(path).catch(home.ifGone(path))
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
  const state = new StateFiles(dir, READY, onError)
  const delayedState = new StateFiles(dir, DELAYED, onError)
  try {
    await finishDeletions(dir)
    await finishDeletions(join(dir, LETTERS))
    await state.load()
    const home = await Home.at(dir)
    const closure = await readClosure(home)
    const segments = await recover(dir, state.ledger, READY)
    const delayed = await openDelays(home, state, delayedState, onError)
    await syncFolder(dir)
    // This writes both state files, so that each has its room before the disk is full.
    for (const one of [state, delayedState]) {
      await one.sync()
      await one.save()
    }
    return { home, state, segments, delayed, closure, unlock }
  } catch (error) {
    await delayedState.close()
    await state.close().finally(unlock)
    throw error
  }
}
