import { join } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { warn } from '../terminal.js'
import { Backlog } from './backlog.js'
import { Bookmark, type Progress, unwritten } from './bookmark.js'
import { runCodec } from './run.js'
import { takeOver } from './take-over.js'

/** What the relay keeps in its folder. Disposing of it puts all of that on the disk. */
export interface Spool extends AsyncDisposable {
  readonly backlog: Backlog
  readonly bookmark: Bookmark
  /** How far an earlier run came with the oldest message. */
  readonly progress: Progress | undefined
  sync(): Promise<void>
}

/** Restores the queue, also if it holds more than `queueSize`. */
export async function openSpool(dir: string, queueSize: number, sync: boolean): Promise<Spool> {
  const channel = await diskChannel({
    dir: join(dir, 'queue'),
    codec: runCodec,
    sync,
    // The backlog sets the limit, and no line is ever given up on.
    maxBytes: Infinity,
    maxDeliveries: Infinity,
    onError: ({ message }) => warn(message),
  })
  try {
    await takeOver(dir, channel)
    const [bookmark, noted] = await Bookmark.open(join(dir, 'bookmark'), sync)
    const backlog = new Backlog(channel, queueSize)
    let progress: Progress | undefined
    for await (const { id, value } of channel.browse()) {
      if (id === noted?.id) progress = noted
      const rest = unwritten(id, value, noted)
      if (rest) backlog.restore(rest)
    }
    // A note on a message that is gone must not be taken for one on a later message with its id.
    await bookmark.set(progress)
    return {
      backlog,
      bookmark,
      progress,
      sync: () => channel.sync(),
      [Symbol.asyncDispose]: () =>
        channel.disconnect().finally(() => bookmark[Symbol.asyncDispose]()),
    }
  } catch (error) {
    await channel.disconnect()
    throw error
  }
}
