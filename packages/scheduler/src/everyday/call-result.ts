import type { TaskNode } from '../tasks/task-node.js'
import { SHIELDED } from '../tasks/wait.js'

/** One call of a function that a `TaskGroup` wrapped. */
export interface WrappedCall {
  /** A call that was refused has none. */
  task?: TaskNode
  /** What it was refused with, or its task ended with. */
  error?: unknown
}

function ignore(): void {}

/**
 * The promise of a wrapped call. Some callers await it, as Fastify does, and others drop it, as
 * `node:http` does. So the call's error is never an unhandled rejection. Whoever adds a handler for
 * errors joins the task, and a failure that nobody joins goes to the group, as that of any task does.
 */
export class CallResult<T> extends Promise<T> {
  #call: WrappedCall = {}

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  /** Settles as `source` does. */
  static of<T>(call: WrappedCall, source: Promise<T>): CallResult<T> {
    const result = new CallResult<T>((resolve, reject) => {
      source.then(resolve, (error: unknown) => {
        // Any other error comes from a callback of the user's own.
        if (error === call.error) result.#observe()
        reject(error)
      })
    })
    result.#call = call
    return result
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const next = super.then(onValue, onError)
    if (typeof onError !== 'function') return CallResult.of(this.#call, next)
    // The join also shows the task tree and a test scheduler what the caller waits for.
    this.#call.task?.joinAs(SHIELDED).catch(ignore)
    return next
  }

  /** The inherited one would pass for a handler of errors, although it throws them on. */
  override finally(onEnd?: (() => void) | null): Promise<T> {
    return CallResult.of(this.#call, super.then().finally(onEnd))
  }

  #observe(): void {
    super.then(undefined, ignore)
  }
}
