import { roots } from '../tasks/context.js'
import type { WaitInfo } from '../tasks/events.js'
import type { TaskNode } from '../tasks/task-node.js'

/** Every live task of this thread, each after its parent. */
export function liveTasks(): TaskNode[] {
  const nodes = [...roots]
  for (const node of nodes) {
    for (let child = node.lastChild; child; child = child.previous) nodes.push(child)
  }
  return nodes
}

/** What a task waits for now, oldest first. Version 0.2 of this package tells nothing of its waits. */
export function pendingWaits(node: TaskNode): WaitInfo[] {
  const waits: (WaitInfo | undefined)[] = [node.waitForWorker]
  for (let wait = node.waits; wait; wait = wait.next) waits.push(wait.info)
  return waits.filter((wait) => wait !== undefined).reverse()
}
