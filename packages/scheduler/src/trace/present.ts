// The live tasks at one moment, folded to fit an operator's screen.
import { roots } from '../tasks/context.js'
import type { WaitInfo } from '../tasks/events.js'
import type { TaskNode } from '../tasks/task-node.js'
import { type Folded, fold } from './fold.js'
import { liveTasks, pendingWaits } from './live.js'
import { formatDuration, formatLabel, formatTable, largest, MOST_ROWS } from './text.js'

/** Of the lines under one parent: how many may differ in a mere number, and how many are shown. */
const MOST_ALIKE = 5
const MOST_SIBLINGS = 20
const MOST_LINES = 200
const DEEPEST_INDENT = 20

const lengthOf = ({ task, startTime }: WaitInfo): number =>
  Math.max((task?.scheduler.now() ?? startTime) - startTime, 0)

function doing(node: TaskNode): string {
  const waits = new Set(pendingWaits(node).map(({ waitingFor }) => waitingFor))
  if (node.phase === 'returned' && node.lastChild) waits.add('its children')
  const state = waits.size > 0 ? `waiting for ${[...waits].join(', ')}` : node.state
  return node.cancelRequested ? `cancelled, ${state}` : state
}

function childrenOf(node: TaskNode): TaskNode[] {
  const children: TaskNode[] = []
  for (let child = node.lastChild; child; child = child.previous) children.push(child)
  return children.reverse()
}

function lineOf({ labels, members }: Folded<TaskNode>): string {
  const [name, state] = labels.map(formatLabel)
  const count = members.length > 1 ? `${members.length} × ` : ''
  const lengths = members.flatMap(pendingWaits).map(lengthOf)
  if (lengths.length === 0) return `${count}${name}: ${state}`
  const longest = formatDuration(largest(lengths))
  return `${count}${name}: ${state} (${lengths.length > 1 ? 'longest ' : ''}${longest})`
}

/** A line, and the tasks that stand below it. */
interface Line {
  readonly text: string
  readonly depth: number
  readonly below: TaskNode[]
}

function linesOf(siblings: TaskNode[], depth: number): Line[] {
  const groups = fold(siblings, (node) => [String(node.name), doing(node)], MOST_ALIKE)
  if (groups.length > MOST_SIBLINGS) groups.sort((a, b) => b.members.length - a.members.length)
  const lines = groups
    .slice(0, MOST_SIBLINGS)
    .map(
      (group): Line => ({ text: lineOf(group), depth, below: group.members.flatMap(childrenOf) }),
    )
  const rest = groups.slice(MOST_SIBLINGS).flatMap(({ members }) => members)
  if (rest.length > 0) lines.push({ text: `… and ${rest.length} more tasks`, depth, below: [] })
  return lines
}

/**
 * The task tree as indented text. Like tasks are one line, with their count and their longest wait.
 * Control codes in names are written out.
 *
 * @example
 * ```ts
 * import { delay, go, run } from '@x/scheduler'
 * import { TestScheduler } from '@x/scheduler/testing'
 * import { formatFoldedTasks } from '@x/scheduler/trace'
 *
 * await run(
 *   () => {
 *     for (let i = 0; i < 1000; i++) go(() => delay(50), { name: `client ${i}` })
 *     console.log(formatFoldedTasks().split('\n')[1]?.trim()) // => 1000 × client #: waiting for a delay of 50 ms (longest 0 ms)
 *   },
 *   { scheduler: new TestScheduler() },
 * )
 * ```
 */
export function formatFoldedTasks(): string {
  const lines: string[] = []
  const todo = linesOf([...roots], 0).reverse()
  for (let next = todo.pop(); next; next = todo.pop()) {
    if (lines.length === MOST_LINES) return [...lines, '… and more tasks'].join('\n')
    lines.push(`${'  '.repeat(Math.min(next.depth, DEEPEST_INDENT))}${next.text}`)
    todo.push(...linesOf(next.below, next.depth + 1).reverse())
  }
  return lines.join('\n')
}

/**
 * What the tasks wait for now, as a table: folded by name, the longest wait first. Control codes in
 * names are written out.
 *
 * @example
 * ```ts
 * import { delay, go } from '@x/scheduler'
 * import { formatPresentWaits } from '@x/scheduler/trace'
 *
 * await using _ = go(() => delay(60_000), { name: 'poll' })
 * console.log(formatPresentWaits().endsWith('poll  a delay of 60000 ms')) // => true
 * ```
 */
export function formatPresentWaits(): string {
  const waits = liveTasks()
    .flatMap(pendingWaits)
    .filter(({ isForScope }) => !isForScope)
  const rows = fold(waits, (wait) => [String(wait.task?.givenName), wait.waitingFor], MOST_ROWS)
    .map(({ labels, members }) => ({ labels, members, longest: largest(members.map(lengthOf)) }))
    .sort((a, b) => b.longest - a.longest)
    .map(({ labels, members, longest }) => [
      formatDuration(longest),
      `${members.length}`,
      ...labels,
    ])
  return formatTable(['longest', 'count', 'task', 'waiting for'], rows)
}
