import type { MessageCodec } from '@x/containers'
import { checkWait, StepIterator } from '@x/internal'
import type { WaitOptions } from '@x/scheduler'
import { copyOf } from './copy.js'
import { failed } from './errors.js'
import type { Stored } from './segment.js'

interface Reader {
  readonly hasMore: boolean
  read(): Promise<Stored[]>
}

/** What browsing needs of the channel. */
interface Channel {
  readonly dir: string
  checkUsable(): void
  isLetter(id: number): boolean
}

/** Gives the messages of one reader after the other. */
export function browse<T>(
  readers: Reader[],
  codec: MessageCodec<T>,
  options: WaitOptions | undefined,
  channel: Channel,
): AsyncIterableIterator<{ id: string; value: T }> {
  let run: Stored[] = []
  /** A repack moves delayed messages to the end of their log, where the reader meets them again. */
  const delayedIds = new Set<number>()
  const isNew = ({ id, shelved }: Stored): boolean => {
    if (!shelved) return true
    if (delayedIds.has(id)) return false
    delayedIds.add(id)
    return true
  }
  const next = async (): Promise<IteratorResult<{ id: string; value: T }, undefined>> => {
    checkWait('DiskChannel.browse', options)
    for (;;) {
      const message = run.pop()
      if (message) {
        const value = codec.decode(copyOf(message.bytes))
        return { done: false, value: { id: `${message.id}`, value } }
      }
      const reader = readers.find(({ hasMore }) => hasMore)
      if (!reader) return { done: true, value: undefined }
      channel.checkUsable()
      const messages = await reader.read().catch((error: unknown) => {
        throw failed('read', channel.dir, error)
      })
      run = messages.filter((one) => !channel.isLetter(one.id) && isNew(one)).reverse()
    }
  }
  return new StepIterator({ next, leave: () => {} })
}
