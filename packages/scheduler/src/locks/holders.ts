// Who can hold a recursive mutex, and which of them enclose a piece of code.
import { AsyncLocalStorage } from 'node:async_hooks'
import { live, storage } from '../tasks/context.js'
import { isScope, originOf } from '../tasks/scope-node.js'
import type { TaskNode } from '../tasks/task-node.js'

/** The holder for all code outside any task. It cannot re-enter, and any such code may unlock it. */
export const NO_TASK = Symbol('no task')

export type Holder = Call | TaskNode | typeof NO_TASK

const calls = /* @__PURE__ */ new AsyncLocalStorage<Call>()

/** One call of `withLock`. It encloses its callback, with its scopes but not the tasks that it starts. */
export class Call {
  readonly mutex: object
  readonly origin = originOf(storage.getStore())
  readonly outer: Call | undefined
  ended = false

  constructor(mutex: object) {
    let outer = calls.getStore()
    while (outer?.ended) outer = outer.outer
    this.mutex = mutex
    this.outer = outer
  }

  run<T>(fn: () => T): T {
    return calls.run(this, fn)
  }
}

/**
 * The tasks for which `node` locks, innermost first. A scope locks for its caller. A `run` locks
 * for itself, so that two of them exclude each other, and can re-enter what its caller holds.
 */
export function* lockingTasks(node: TaskNode | undefined): Generator<TaskNode> {
  while (node !== undefined) {
    const caller: TaskNode | undefined = isScope(node) ? node.call.task : undefined
    if (caller === undefined || node.role === 'run') yield node
    node = caller
  }
}

/** Where in the program a mutex is used. Iterating gives what encloses that place, innermost first. */
export class Place implements Iterable<Holder> {
  readonly #mutex: object
  readonly #call = calls.getStore()
  readonly #node = storage.getStore()

  constructor(mutex: object) {
    this.#mutex = mutex
    const origin = originOf(this.#node)
    if (origin !== undefined) origin.ensureExtras().staysKnown = true
  }

  /** Who becomes the holder if `lock` is called here and the mutex is free. */
  get newHolder(): Holder {
    for (const holder of this) {
      if (holder instanceof Call || (holder !== NO_TASK && live(holder))) return holder
    }
    return NO_TASK
  }

  *[Symbol.iterator](): Iterator<Holder> {
    const origin = originOf(this.#node)
    for (let call = this.#call; call; call = call.outer) {
      if (!call.ended && call.mutex === this.#mutex && call.origin === origin) yield call
    }
    yield* lockingTasks(this.#node)
    if (!live(this.#node)) yield NO_TASK
  }
}
