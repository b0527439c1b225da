// What tasks and waits tell Node's diagnostics channels. A message is plain data: it leads to no
// task's result, and gives no way to change a task while the tree is being updated.
import { channel } from 'node:diagnostics_channel'
import type { Scheduler } from './scheduler.js'
import type { Role, TaskNode } from './task-node.js'

/** A task, as the messages know it. All messages about one task have the same object. */
export interface TaskInfo {
  /** Unique within the thread. */
  readonly id: number
  /** The `id` of its parent, unless it is a root. */
  readonly parentId: number | undefined
  /** As in the task tree. */
  readonly name: string
  /** Its name, or, if the library made that one up, the nearest name above it that you gave. */
  readonly givenName: string
  /** A `scope` is also a `run`, a time limit, a `shield`, a `map` or an attempt of `retry`. */
  readonly kind: 'task' | 'job' | 'scope'
  /** Its clock, for all of its times. */
  readonly scheduler: Scheduler
  /** When it was made, in milliseconds. For a job, that is before its time in the queue. */
  readonly startTime: number
}

/** A wait, as the messages know it. Both messages about one wait have the same object. */
export interface WaitInfo {
  /** The innermost task or scope that waits, if the code runs in one. */
  readonly task: TaskInfo | undefined
  /** Completes "waiting for …". */
  readonly waitingFor: string
  /** Whether the task only waits for a scope of its own, whose waits tell more. */
  readonly isForScope: boolean
  /** When the wait began, in milliseconds on its task's scheduler. */
  readonly startTime: number
}

/** The message of `@x/scheduler:task:start`. */
export interface TaskStartMessage {
  /** The task, scope or job that the message is about. */
  readonly task: TaskInfo
  /** When it began or ended, in milliseconds on its scheduler. */
  readonly time: number
}

/** The message of `@x/scheduler:task:end`. */
export interface TaskEndMessage extends TaskStartMessage {
  /** A task that returns a value in spite of its cancellation has `completed`. */
  readonly outcome: 'completed' | 'failed' | 'cancelled'
  /** Unless it has completed. */
  readonly error: unknown
}

/** The message of `@x/scheduler:wait:start` and of `@x/scheduler:wait:end`. */
export interface WaitMessage {
  /** The wait that the message is about. */
  readonly wait: WaitInfo
  /** When it began or ended, in milliseconds on its task's scheduler. */
  readonly time: number
}

export const taskStarts = /* @__PURE__ */ channel('@x/scheduler:task:start')
export const taskEnds = /* @__PURE__ */ channel('@x/scheduler:task:end')
export const waitStarts = /* @__PURE__ */ channel('@x/scheduler:wait:start')
export const waitEnds = /* @__PURE__ */ channel('@x/scheduler:wait:end')

/** Shared by all installed copies of this package, as the channels are. */
const IDS = /* @__PURE__ */ Symbol.for('@x/scheduler/task-ids/1')
let ids: { last: number } | undefined

function nextId(): number {
  if (ids === undefined) {
    const host = globalThis as { [IDS]?: { last: number } }
    host[IDS] ??= { last: 0 }
    ids = host[IDS]
  }
  return ++ids.last
}

function kindOf(role: Role): TaskInfo['kind'] {
  if (role === 'job') return 'job'
  return role === 'go' || role === 'owned' ? 'task' : 'scope'
}

const SCOPE_NAMES = /^(scope|shield|attempt \d+|timeout \S+ ms)$/
/** The scopes that start tasks of their own, and what they call those. */
const FAN_OUT_NAMES = /^(map|forEach|workers|all|any|race)$/
const HELPER_NAMES = /^(worker|branch \d+)$/

function isMadeUp(name: string, kind: TaskInfo['kind'], parent: TaskInfo): boolean {
  if (kind === 'scope') return SCOPE_NAMES.test(name) || FAN_OUT_NAMES.test(name)
  if (name === 'anonymous') return true
  return parent.kind === 'scope' && HELPER_NAMES.test(name) && FAN_OUT_NAMES.test(parent.name)
}

function newInfo(
  { name, scheduler }: TaskNode,
  role: Role,
  parent: TaskInfo | undefined,
  startTime: number,
): TaskInfo {
  const kind = kindOf(role)
  const givenName = parent && isMadeUp(name, kind, parent) ? parent.givenName : name
  return { id: nextId(), parentId: parent?.id, name, givenName, kind, scheduler, startTime }
}

/** Also of a task that began before anybody listened. */
export function infoOf(node: TaskNode): TaskInfo {
  if (node.info !== undefined) return node.info
  const unknown: TaskNode[] = []
  for (let next: TaskNode | undefined = node; next && !next.info; next = next.parent)
    unknown.push(next)
  for (const next of unknown.reverse())
    next.info = newInfo(next, next.role, next.parent?.info, next.createdAt)
  return node.info as unknown as TaskInfo
}

export function publishTaskStart(node: TaskNode, role: Role, parent: TaskNode | undefined): void {
  const time = node.scheduler.now()
  node.info = newInfo(node, role, parent && infoOf(parent), time)
  taskStarts.publish({ task: node.info, time } satisfies TaskStartMessage)
}

export function publishTaskEnd(node: TaskNode): void {
  const outcome = node.outcome as TaskEndMessage['outcome']
  const error = outcome === 'completed' ? undefined : node.result
  const time = node.scheduler.now()
  taskEnds.publish({ task: infoOf(node), time, outcome, error } satisfies TaskEndMessage)
}

export function newWaitInfo(
  task: TaskNode | undefined,
  waitingFor: string,
  isForScope: boolean,
  startTime: number,
): WaitInfo {
  return { task: task && infoOf(task), waitingFor, isForScope, startTime }
}
