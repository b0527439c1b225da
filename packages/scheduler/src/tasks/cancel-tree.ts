// Spreads a cancellation over a task and its descendants.
//
// Cancellation is a mark on each task, and no `AbortSignal`: a controller with a listener costs
// microseconds. A task gets a signal only when `currentSignal()` asks for one.
import type { CancelledError } from '../errors.js'
import { hints } from './context.js'
import type { TaskNode } from './task-node.js'
import type { Wait } from './wait.js'

export function cancelTree(top: TaskNode, error: CancelledError): void {
  hints.cancellation = true
  // Mark the whole subtree first: the callbacks that run below then find it cancelled.
  const nodes = markCancelled(top, error)
  for (const node of nodes) abortWaits(node, error)
  for (const node of nodes) {
    node.extras?.controller?.abort(error)
    // A task that has not begun never will, so nothing else would end it.
    if (node.phase === 'queued') node.threw(error)
  }
}

/** Gives `top`, and the descendants that were neither shielded nor cancelled already. */
function markCancelled(top: TaskNode, error: CancelledError): TaskNode[] {
  const nodes = [top]
  for (const node of nodes) {
    node.cancellation ??= error
    for (let child = node.lastChild; child; child = child.previous) {
      if (!child.cancellation && child.role !== 'shield') nodes.push(child)
    }
  }
  return nodes
}

function abortWaits(node: TaskNode, error: CancelledError): void {
  // Collect them first, since a wait that ends leaves the list.
  const waits: Wait[] = []
  for (let wait = node.waits; wait; wait = wait.next) {
    if (!wait.mode?.shielded) waits.push(wait)
  }
  for (const wait of waits) wait.abort(error)
}
