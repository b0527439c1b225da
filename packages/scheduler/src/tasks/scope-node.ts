import { cancellationIn } from './cancellation.js'
import { live, storage } from './context.js'
import { eventLoopScheduler, type Scheduler } from './scheduler.js'
import type { TaskFunction } from './task.js'
import { type ErrorHandler, TaskNode } from './task-node.js'
import { FOR_SCOPE, type Wait } from './wait.js'

type ScopeRole = 'run' | 'scope' | 'shield' | 'timeout'

export function isScope(node: TaskNode): node is ScopeNode {
  return node.role !== 'go' && node.role !== 'job' && node.role !== 'owned'
}

/** The task for which code in `node` acts, through any number of scopes. It may have ended. */
export function originOf(node: TaskNode | undefined): TaskNode | undefined {
  return node !== undefined && isScope(node) ? node.origin : node
}

/** A task that acts for its caller, who waits for it even when cancelled. */
export class ScopeNode<T = unknown> extends TaskNode<T> {
  /** The caller's wait. */
  readonly call: Wait<T>
  readonly scopeRole: ScopeRole
  origin: TaskNode
  onChildError: ErrorHandler | undefined = undefined

  /** Made in the caller's async context. */
  constructor(name: string, role: ScopeRole, scheduler?: Scheduler) {
    const ambient = storage.getStore()
    const parent = live(ambient)
    super(name, role, parent, scheduler ?? parent?.scheduler ?? eventLoopScheduler)
    this.scopeRole = role
    this.origin = originOf(ambient) ?? this
    this.call = this.addJoiner(parent, FOR_SCOPE)
    if (ambient !== parent && (role === 'scope' || role === 'timeout')) {
      this.cancellation = cancellationIn(ambient)
    }
  }

  override get role(): ScopeRole {
    return this.scopeRole
  }

  override childErrorHandler(): ErrorHandler | undefined {
    return this.onChildError
  }

  override get staysKnown(): boolean {
    return this.origin.extras?.staysKnown === true
  }

  override lighten(): void {
    super.lighten()
    this.origin = this
    this.call.task = this.onChildError = undefined
  }

  enter(fn: TaskFunction<T>, signal?: AbortSignal): Promise<T> {
    this.follow(signal)
    this.start(fn)
    return this.call.promise
  }
}
