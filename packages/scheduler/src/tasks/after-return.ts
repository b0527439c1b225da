import type { TaskNode } from './task-node.js'

const listeners = new WeakMap<TaskNode, Set<() => void>>()

/**
 * Calls `listener` when the function of `node` returns or throws, which may be long before its
 * children end. Gives the function that calls it off.
 */
export function afterReturn(node: TaskNode, listener: () => void): () => void {
  const all = listeners.get(node) ?? listenTo(node)
  all.add(listener)
  return () => all.delete(listener)
}

/**
 * Wraps `onReturn` on this one node. The node may have been made by a copy of version 0.2, which
 * would not look at a field of ours: that call is its only sign that the function has returned.
 */
function listenTo(node: TaskNode): Set<() => void> {
  const all = new Set<() => void>()
  listeners.set(node, all)
  const { onReturn } = node
  node.onReturn = () => {
    onReturn.call(node)
    for (const listener of all) listener()
    all.clear()
  }
  return all
}
