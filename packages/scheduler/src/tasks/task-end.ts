// How a task ends: it gets its outcome, leaves the tree, and tells whoever has to know.
import { nextTick } from '@x/internal'
import { combine } from '../errors.js'
import { freeConnections } from './connections.js'
import { loose, roots, storage } from './context.js'
import { publishTaskEnd, taskEnds } from './events.js'
import { tellJoiners } from './joiners.js'
import { unwatchSignal } from './signals.js'
import type { TaskNode } from './task-node.js'

/**
 * Ends `first` if it is done, then each ancestor that waited only for it.
 *
 * @param hasWaited Whether `first` has had its time to find a joiner.
 */
export function endUpwards(first: TaskNode, hasWaited: boolean): void {
  let node: TaskNode | undefined = first
  while (node !== undefined && isDone(node)) {
    if (node.extras?.errors && !node.joiner && !(node === first && hasWaited)) {
      // `await go(fails)` joins a few microtasks after the failure. Give it the time.
      nextTick(endUpwards.bind(undefined, node, true))
      return
    }
    const parent: TaskNode | undefined = node.parent
    end(node)
    node = parent
  }
}

function isDone(node: TaskNode): boolean {
  return node.phase === 'returned' && node.lastChild === undefined && node.outcome === undefined
}

function end(node: TaskNode): void {
  decideOutcome(node)
  if (taskEnds.hasSubscribers) publishTaskEnd(node)
  leaveTree(node)
  node.onEnd()
  tellJoiners(node)
  leaveContexts(node)
}

function decideOutcome(node: TaskNode): void {
  const { parent, joiner, extras } = node
  if (extras?.errors) {
    node.outcome = 'failed'
    node.result = combine([...extras.errors], `task "${node.name}"`)
    if (!joiner) report(node)
  } else if (extras?.interruption) {
    node.outcome = 'cancelled'
    node.result = extras.interruption
    // Part of the parent's work is undone, and no joiner can make up for that.
    if (parent && parent.cancellation === node.cancellation && !joiner) {
      parent.ensureExtras().interruption ??= parent.cancellation
    }
  } else {
    node.outcome = 'completed'
  }
}

function leaveTree(node: TaskNode): void {
  const { parent, previous, next } = node
  if (node.extras?.outerSignal) unwatchSignal(node.extras.outerSignal, node)
  if (parent === undefined) {
    roots.delete(node)
    if (loose.tasks.delete(node) && loose.tasks.size === 0) loose.waiters.resumeAll()
    return
  }
  if (previous !== undefined) previous.next = next
  if (next !== undefined) next.previous = previous
  else parent.lastChild = previous
  node.parent = node.previous = node.next = undefined
}

/** Whatever the task began, such as a connection, keeps its async context for as long as it lasts. */
function leaveContexts(node: TaskNode): void {
  if (node.link === undefined) return
  if (node.outcome === 'cancelled') freeConnections()
  if (storage.servesOlderCopy || node.staysKnown) return
  // Code that outlives a cancelled task stays cancelled, so it must still find that task.
  if (node.outcome === 'cancelled') node.lighten()
  else node.link.node = undefined
}

/** Hands on a failure that nobody joins. */
function report(node: TaskNode): void {
  const { parent } = node
  let error = node.result
  const handler = node.errorHandler()
  if (handler) {
    try {
      storage.run(parent, handler, error, node)
      return
    } catch (thrown) {
      error = thrown
    }
  }
  if (parent) parent.fail(error)
  else void Promise.reject(error)
}
