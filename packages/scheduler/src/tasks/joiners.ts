// The waits for a task's end. They link to each other by `ahead` and `behind`, and the task knows
// only the newest. So a task spends one field on them, and joining allocates no list.
import type { TaskNode } from './task-node.js'
import type { Wait } from './wait.js'

export function linkJoiner(node: TaskNode, wait: Wait): void {
  wait.ahead = node.joiner
  if (node.joiner !== undefined) node.joiner.behind = wait
  node.joiner = wait
}

export function unlinkJoiner(node: TaskNode, wait: Wait): void {
  const { ahead, behind } = wait
  if (ahead !== undefined) ahead.behind = behind
  if (behind !== undefined) behind.ahead = ahead
  else node.joiner = ahead
  wait.ahead = wait.behind = undefined
}

/** Gives the result of a task that has ended to its joiners, oldest first. */
export function tellJoiners(node: TaskNode): void {
  let joiner = node.joiner
  while (joiner?.ahead !== undefined) joiner = joiner.ahead
  while (joiner !== undefined) {
    const { behind } = joiner
    if (node.outcome === 'completed') joiner.resume(node.result)
    else joiner.fail(node.result)
    joiner = behind
  }
}
