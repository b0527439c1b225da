import type { Delays } from './delayed/delays.js'
import { ShelfReader } from './delayed/read.js'
import type { Folder } from './folder.js'
import type { Log } from './log.js'
import { LogReader } from './log-reader.js'
import type { Stored } from './segment.js'

/**
 * Goes through the ready log and then the delayed one. Each step gives some messages, valid until
 * the next. Damage is dealt with when a receiver comes to it.
 */
export function browser(
  { home, state }: Folder,
  log: Log,
  delays: Delays,
): { readonly hasMore: boolean; read(): Promise<Stored[]> } {
  const ready = new LogReader(log, home, state.ledger, () => {})
  const delayed = new ShelfReader(delays.shelves, home)
  return {
    get hasMore() {
      return ready.hasMore || delayed.hasMore
    },
    read: () => (ready.hasMore ? ready.read() : delayed.read()),
  }
}
