// A program whose tasks all wait for each other has nothing left in its event loop, so Node ends it
// as if it had finished.
import { runs } from './context.js'
import { formatTaskTree } from './task-tree.js'

function warn(): void {
  if (runs.warned) return
  runs.warned = true
  process.emitWarning(
    'The event loop is empty, but a run() has not settled: nothing can end these waits',
    {
      code: 'X_RUN_UNSETTLED',
      detail: formatTaskTree(),
    },
  )
}

/** Gives one process warning if the event loop empties before `main` has settled. */
export async function watchRun<T>(main: () => Promise<T>): Promise<T> {
  runs.listener ??= warn
  if (runs.open++ === 0) process.on('beforeExit', runs.listener)
  try {
    return await main()
  } finally {
    if (--runs.open === 0) process.off('beforeExit', runs.listener)
  }
}
