import { roots } from './context.js'
import type { TaskState } from './task.js'
import type { TaskNode } from './task-node.js'

/** A live task at one moment. */
export interface TaskSnapshot {
  /** The name that it was given, or else that of its function. */
  name: string
  /** `queued`, `running` or `waiting`, since a task that has ended is in no tree. */
  state: TaskState
  /** Milliseconds since the task was created. */
  age: number
  /** Whether it was asked to stop, and is still cleaning up. */
  cancelRequested: boolean
  /** Empty while it runs, or awaits a promise from elsewhere. */
  waitingFor: string[]
  /** Oldest first. */
  children: TaskSnapshot[]
}

function waitingFor(node: TaskNode): string[] {
  if (node.phase === 'queued') return ['a free worker']
  const waits: string[] = []
  for (let wait = node.waits; wait; wait = wait.next) waits.push(wait.what)
  if (node.phase === 'returned' && node.lastChild) waits.push('its children')
  return waits.reverse()
}

const MOST_NAMED = 3

/** Completes "waiting for …" with what holds up a task and the tasks below it. */
export function describeWaits(top: TaskNode): string {
  const found = new Set<string>()
  const nodes = [top]
  for (const node of nodes) {
    if (found.size > MOST_NAMED) break
    if (node.phase === 'queued') found.add('a free worker')
    else if (node.phase === 'running' && !node.waits) found.add('a promise from elsewhere')
    for (let wait = node.waits; wait; wait = wait.next) {
      // A child speaks for itself.
      const { target } = wait
      const isChild = typeof target !== 'string' && target.kind === 'task' && target.parent === node
      if (!isChild) found.add(wait.what)
    }
    for (let child = node.lastChild; child; child = child.previous) nodes.push(child)
  }
  const named = [...found].slice(0, MOST_NAMED).join(' and ')
  return found.size > MOST_NAMED ? `${named} and more` : named || 'its tasks to end'
}

export function snapshot(tops: Iterable<TaskNode>): TaskSnapshot[] {
  const tree: TaskSnapshot[] = []
  const todo = [...tops].reverse().map((node): [TaskNode, TaskSnapshot[]] => [node, tree])
  for (let next = todo.pop(); next; next = todo.pop()) {
    const [node, siblings] = next
    const children: TaskSnapshot[] = []
    siblings.push({
      name: node.name,
      state: node.state,
      age: node.scheduler.now() - node.createdAt,
      cancelRequested: node.cancelRequested,
      waitingFor: waitingFor(node),
      children,
    })
    for (let child = node.lastChild; child; child = child.previous) todo.push([child, children])
  }
  return tree
}

/**
 * Every live task of this thread, and what it waits for.
 *
 * @example
 * ```ts
 * import { delay, go, taskTree } from '@x/scheduler'
 *
 * await using _ = go(() => delay(60_000), { name: 'poll' })
 * console.log(taskTree()[0]?.name) // => poll
 * ```
 */
export function taskTree(): TaskSnapshot[] {
  return snapshot(roots)
}

const DEEPEST_INDENT = 40

/**
 * A task tree as indented text, one task a line.
 *
 * @example
 * ```ts
 * import { formatTaskTree, run } from '@x/scheduler'
 * import { TestScheduler } from '@x/scheduler/testing'
 *
 * const main = () => console.log(formatTaskTree()) // => main (0 ms): running
 * await run(main, { scheduler: new TestScheduler() })
 * ```
 */
export function formatTaskTree(tree: TaskSnapshot[] = taskTree()): string {
  const lines: string[] = []
  const todo = tree.toReversed().map((task): [TaskSnapshot, number] => [task, 0])
  for (let next = todo.pop(); next; next = todo.pop()) {
    const [task, depth] = next
    const indent = '  '.repeat(Math.min(depth, DEEPEST_INDENT))
    const doing = task.waitingFor.length ? `waiting for ${task.waitingFor.join(', ')}` : task.state
    const cancelled = task.cancelRequested ? ', cancelled' : ''
    lines.push(`${indent}${task.name} (${Math.round(task.age)} ms${cancelled}): ${doing}`)
    for (const child of task.children.toReversed()) todo.push([child, depth + 1])
  }
  return lines.join('\n')
}
