import { currentScheduler, currentSignal, currentTask, shield, TimeoutError } from '@x/scheduler'

const GRACE_MS = 2000

/**
 * Runs clean-up that may have to wait for a peer. It gets a little time after its task is
 * cancelled: enough to write a trailer, but a peer that never reads cannot hold up a shutdown.
 */
export async function withGrace<T>(cleanUp: () => Promise<T>): Promise<T> {
  if (!currentTask()) return cleanUp()
  const signal = currentSignal()
  return await shield(async () => {
    const [self, scheduler] = [currentTask(), currentScheduler()]
    let clear: (() => void) | undefined
    const arm = (): void => {
      const reason = new TimeoutError(GRACE_MS, `output was still unwritten ${GRACE_MS} ms later`)
      clear = scheduler.setTimer(GRACE_MS, () => self?.cancel(reason))
    }
    if (signal.aborted) arm()
    else signal.addEventListener('abort', arm)
    try {
      return await cleanUp()
    } finally {
      signal.removeEventListener('abort', arm)
      clear?.()
    }
  })
}
