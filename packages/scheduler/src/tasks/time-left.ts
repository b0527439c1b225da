import type { TimeoutError } from '../errors.js'
import { isCancelledIn } from './cancellation.js'
import { live, storage } from './context.js'
import type { TaskNode } from './task-node.js'
import type { TimeoutNode } from './timeout.js'

function deadlineOf(node: TaskNode): number {
  const deadline = node.extras?.deadline
  if (deadline !== undefined) return deadline
  return node.role === 'timeout' ? node.createdAt + (node as TimeoutNode<unknown>).ms : Infinity
}

/**
 * The milliseconds until the nearest time limit that can end this code, or `Infinity` if there is
 * none. It is 0 once that limit has run out. The `grace` of a closing group and a pool's
 * `openTimeout` count as limits too. A `shield` hides the limits around it.
 *
 * Hand the figure to a server that takes a time limit, so that it stops when its caller does.
 *
 * @example
 * ```ts
 * import { timeLeft, withTimeout } from '@x/scheduler'
 *
 * console.log(timeLeft()) // => Infinity
 * await withTimeout(5000, () => console.log(timeLeft() <= 5000)) // => true
 * ```
 */
export function timeLeft(): number {
  const ambient = storage.getStore()
  if (
    isCancelledIn(ambient) &&
    (ambient.cancellation?.cause as TimeoutError)?.code === 'ERR_TIMEOUT'
  )
    return 0
  let left = Infinity
  for (let node = live(ambient); node !== undefined && node.role !== 'shield'; node = node.parent) {
    const deadline = deadlineOf(node)
    if (deadline < Infinity) left = Math.min(left, deadline - node.scheduler.now())
  }
  return Math.max(left, 0)
}
