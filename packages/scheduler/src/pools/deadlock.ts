import type { TaskNode } from '../tasks/task-node.js'
import { isJob } from './job-node.js'
import type { Lane } from './lane.js'

type Break = (error: Error) => void

/** If `job` cannot return before the lane frees a worker, gives the way to fail what it awaits. */
function blockage(job: TaskNode, lane: Lane): Break | undefined {
  const awaited = new Set<TaskNode>([job])
  for (const node of awaited) {
    // A time limit will end it, so it is part of no deadlock.
    if (node.role === 'timeout') continue
    if (isJob(node) && node.lane === lane && node.phase === 'queued' && node.slot < 0) {
      return (error) => node.threw(error)
    }
    for (let wait = node.waits; wait; wait = wait.next) {
      const { target } = wait
      if (target === lane.submitters) return wait.fail.bind(wait)
      if (typeof target !== 'string' && target.kind === 'task') awaited.add(target)
    }
    if (node.phase !== 'returned') continue
    for (let child = node.lastChild; child; child = child.previous) awaited.add(child)
  }
  return undefined
}

/** If every worker of the lane waits for the lane itself, gives the way to free one. */
export function findDeadlock(lane: Lane): Break | undefined {
  if (lane.hasWorker || lane.paused) return undefined
  let found: Break | undefined
  for (const job of lane.running) {
    found = blockage(job, lane)
    if (!found) break
  }
  return found
}
