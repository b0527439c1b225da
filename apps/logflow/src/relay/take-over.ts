// A version 1 spool is one file, `queue.bin`. It is renamed to say how many messages the channel
// had before it. So a start after a kill knows which of its lines are in, and adds only the others.
import { readdir, readFile, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { ByteRingQueue } from '@x/containers'
import { outlastHolds, syncRenamed } from '@x/internal'
import { messageOf } from '../terminal.js'
import type { Queue } from './queue.js'
import { packed } from './run.js'
import { syncFolder } from './sync-folder.js'

const UNTOUCHED = 'queue.bin'
const BEGUN = /^queue\.bin\.after-(\d+)$/
/** Part of the format: another size would cut a file that is half taken over in other places. */
const RUN_SIZE = 64 * 1024

async function load(path: string): Promise<ByteRingQueue> {
  try {
    const snapshot = await outlastHolds(() => readFile(path))
    const ring = new ByteRingQueue(Math.max(snapshot.length, 16))
    ring.load(snapshot)
    return ring
  } catch (error) {
    throw new Error(
      `${path}: ${messageOf(error)}. It was left as it is; move it away to start without it`,
    )
  }
}

/** Moves the lines of a version 1 spool into the channel. Nothing may receive from it meanwhile. */
export async function takeOver(dir: string, channel: Queue): Promise<void> {
  const names = await readdir(dir)
  for (const name of [...names.filter((one) => BEGUN.test(one)), UNTOUCHED]) {
    if (!names.includes(name)) continue
    const lines = await load(join(dir, name))
    const count = await channel.count()
    const before = Number(BEGUN.exec(name)?.[1] ?? count)
    const path = join(dir, `${UNTOUCHED}.after-${before}`)
    await channel.sync()
    await outlastHolds(() => rename(join(dir, name), path))
    await syncRenamed(path)
    await syncFolder(dir)
    let index = before
    for (const run of packed(lines, RUN_SIZE)) {
      if (index++ < count) continue
      await channel.send(run)
      await channel.sync()
    }
    await outlastHolds(() => rm(path))
    await syncFolder(dir)
  }
}
