// After synchronous work has held up the event loop, Node runs the timers that are due before it
// reads its sockets. So a socket times out although its answer has long been there.
import { ownTimers, realNow } from '@x/internal'
import { outsideTask } from '@x/scheduler'

/** Far shorter than a socket's timeout, so that after a stall this timer is the first to run. */
const TICK_MS = 500
/** A healthy connection outlasts a shorter stall without help. */
const STALL_MS = 2000

const listeners = new Set<() => void>()
let timer: NodeJS.Timeout | undefined
let lastTick = 0

function tick(): void {
  const gap = realNow() - lastTick
  lastTick += gap
  if (gap >= STALL_MS) for (const listener of listeners) listener()
}

/** Calls `listener` whenever the event loop has stood still. Gives the function that ends this. */
export function onStall(listener: () => void): () => void {
  if (listeners.size === 0) {
    lastTick = realNow()
    timer = outsideTask(() => ownTimers().setInterval(tick, TICK_MS).unref())
  }
  listeners.add(listener)
  return () => {
    listeners.delete(listener)
    if (listeners.size === 0) ownTimers().clearInterval(timer)
  }
}
