import { join } from 'node:path'
import { Backlog } from './backlog.js'
import { Bookmark, type Progress, unwritten } from './bookmark.js'
import { Queue } from './queue.js'
import { takeOver } from './take-over.js'

/** What the relay keeps in its folder. Disposing of it puts all of that on the disk. */
export interface Spool extends AsyncDisposable {
  readonly queue: Queue
  readonly backlog: Backlog
  readonly bookmark: Bookmark
  /** How far an earlier run came with the oldest message. */
  readonly progress: Progress | undefined
}

/** Restores the queue, also if it holds more than `queueSize`. */
export async function openSpool(dir: string, queueSize: number, sync: boolean): Promise<Spool> {
  const queue = await Queue.open(join(dir, 'queue'), sync)
  try {
    await takeOver(dir, queue)
    const [bookmark, noted] = await Bookmark.open(join(dir, 'bookmark'), sync)
    const backlog = new Backlog(queue, queueSize)
    let progress: Progress | undefined
    for await (const { id, value } of queue.browse()) {
      if (id === noted?.id) progress = noted
      const rest = unwritten(id, value, noted)
      if (rest) backlog.restore(rest)
    }
    // A note on a message that is gone must not be taken for one on a later message with its id.
    await bookmark.set(progress)
    return {
      queue,
      backlog,
      bookmark,
      progress,
      [Symbol.asyncDispose]: () => queue.close().finally(() => bookmark[Symbol.asyncDispose]()),
    }
  } catch (error) {
    await queue.close()
    throw error
  }
}
