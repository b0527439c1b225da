import type { TaskNode } from '../tasks/task-node.js'
import type { Entry, Lane } from './lane.js'

type Break = (error: Error) => void

/** If `job` cannot return before the lane frees a worker, gives the way to fail what it awaits. */
function blockage(job: TaskNode, lane: Lane): Break | undefined {
  const awaited = new Set<TaskNode>([job])
  for (const node of awaited) {
    if (node.hooks?.timed) continue
    if (node.phase === 'queued' && node !== job) {
      const entry = node.hooks as Entry | undefined
      if (entry?.lane === lane && entry.slot < 0) return (error) => node.threw(error)
    }
    for (let wait = node.waits; wait; wait = wait.next) {
      const { target } = wait
      if (target === lane) return wait.fail.bind(wait)
      if (target && 'phase' in target) awaited.add(target as TaskNode)
    }
    if (node.phase !== 'returned') continue
    for (let child = node.lastChild; child; child = child.previous) awaited.add(child)
  }
  return undefined
}

/** If every worker of the lane waits for the lane itself, gives the way to free one. */
export function findDeadlock(lane: Lane): Break | undefined {
  if (lane.hasWorker) return undefined
  let found: Break | undefined
  for (const { node } of lane.running) {
    found = blockage(node, lane)
    if (!found) break
  }
  return found
}
