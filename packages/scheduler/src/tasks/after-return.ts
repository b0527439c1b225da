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

/** Few tasks are ever listened to, so the others carry no field for it. */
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
