import { inspect } from 'node:util'
import {
  checkFunction,
  checkWait,
  StepIterator,
  stoppedEarlier,
  summary,
  warnOfFailure,
} from '@x/internal'
import { currentNode, roots } from './context.js'
import { currentScheduler } from './go.js'
import { OwnedNode } from './owner.js'
import { isCancelled, suspend, throwIfCancelled } from './suspend.js'
import type { WaitOptions } from './task.js'
import type { TaskNode } from './task-node.js'
import type { Waiter } from './wait.js'

/** `hold`: not begun, or paused in a yield. `exec`: running. `term`: ended. */
export type FiberState = 'hold' | 'exec' | 'term'

type Step<T> = IteratorResult<T, undefined> | { error: unknown }

const fibers = new WeakMap<TaskNode, Fiber<unknown>>()

/**
 * A function that runs only while it is called, and can pause from any call depth.
 * Like a native generator it belongs to no task: iterate it to the end, or close it.
 *
 * @example
 * ```ts
 * import { Fiber } from '@x/scheduler'
 *
 * await using fiber = new Fiber<string>((self) => self.yield('paused'))
 * await fiber.call()
 * console.log(fiber.front, fiber.state) // => paused hold
 * ```
 */
export class Fiber<T = void> implements AsyncIterable<T>, AsyncDisposable {
  #body: (fiber: Fiber<T>) => unknown
  #state: FiberState = 'hold'
  #task: TaskNode | undefined
  #caller: Waiter<Step<T>> | undefined
  #paused: Waiter<void> | undefined
  /** A step that found no caller waiting. The next call gets it. */
  #unclaimed: Step<T> | undefined
  #front: T | undefined
  /** Set if a cancelled loop has closed the fiber before its end. */
  #interruption: { cause: unknown } | undefined

  constructor(body: (fiber: Fiber<T>) => unknown) {
    checkFunction('The body of a fiber', body)
    this.#body = body
  }

  /** The fiber that is running this code, if any. */
  static get current(): Fiber<unknown> | undefined {
    let node = currentNode()
    while (node?.parent) node = node.parent
    return node && fibers.get(node)
  }

  /** Whether it is paused, running or has ended. */
  get state(): FiberState {
    return this.#state
  }

  /** The value that the last call gave. There is none before the first call, or after the end. */
  get front(): T | undefined {
    return this.#front
  }

  /**
   * Runs the fiber up to its next yield or its end, and throws what it throws.
   * Cancelling leaves it running, and the next call gets what it yields.
   */
  async call(options?: WaitOptions): Promise<IteratorResult<T, undefined>> {
    options = checkWait('Fiber.call', options)
    const step = await suspend<Step<T>>('a fiber', (waiter) => this.#step(waiter), options)
    this.#front = 'error' in step ? undefined : step.value
    if ('error' in step) throw step.error
    return step
  }

  /**
   * From inside: hands `value` to the caller and pauses. Rejects when the fiber is closed. If the
   * pause is cancelled, the fiber runs on, and takes the value back unless a caller has it already.
   */
  yield(value: T): Promise<void> {
    return this.#pause({ done: false, value })
  }

  /** From inside: throws `error` at the caller and pauses. The fiber can be called again. */
  yieldAndThrow(error: unknown): Promise<void> {
    return this.#pause({ error })
  }

  /** Makes a fiber that has ended, or not begun, start afresh; with a new body if one is given. */
  reset(body: (fiber: Fiber<T>) => unknown = this.#body): void {
    checkFunction('The body of a fiber', body)
    if (this.#task) throw new TypeError('Cannot reset a fiber that has not ended: close it first')
    this.#body = body
    this.#state = 'hold'
    this.#unclaimed = this.#front = this.#interruption = undefined
  }

  /** Cancels the body and waits for its `finally` blocks. Throws what they throw. */
  async close(): Promise<void> {
    await this.#task?.stop()
    const step = this.#unclaimed
    this.#state = 'term'
    this.#unclaimed = this.#front = undefined
    if (step && 'error' in step) throw step.error
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** Leaving the loop, in any way, closes the fiber. If a read was cancelled, later ones throw. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void> {
    let began = false
    const next = async (): Promise<IteratorResult<T, undefined>> => {
      began = true
      try {
        return await this.call()
      } catch (error) {
        if (isCancelled() && this.#hasMore) this.#interruption = { cause: error }
        await this.close()
        throw error
      }
    }
    const leave = async (): Promise<void> => {
      try {
        if (began) await this.close()
      } catch (error) {
        // A loop that a cancellation ends drops what this throws.
        if (isCancelled()) warnOfFailure(error)
        throw error
      }
    }
    return new StepIterator({ next, leave })
  }

  get #hasMore(): boolean {
    return this.#state !== 'term' || this.#unclaimed !== undefined
  }

  #step(caller: Waiter<Step<T>>): void {
    if (this.#interruption) throw stoppedEarlier('the fiber', this.#interruption.cause)
    if (this.#caller?.pending) throw new TypeError('Cannot call a fiber that is being called')
    this.#caller = caller
    const step = this.#unclaimed
    this.#unclaimed = undefined
    if (step || this.#state === 'term') {
      caller.resume(step ?? { done: true, value: undefined })
    } else if (this.#state === 'hold') {
      this.#state = 'exec'
      if (this.#task) this.#paused?.resume()
      else this.#begin()
    }
  }

  #begin(): void {
    let last: Step<T> = { done: true, value: undefined }
    const task = new OwnedNode('fiber', undefined, currentScheduler(), {
      onError: (error) => {
        last = { error }
      },
      onEnd: () => {
        this.#task = undefined
        this.#state = 'term'
        if (this.#caller?.pending || 'error' in last) this.#deliver(last)
      },
    })
    // The task tree would keep a fiber alive that is dropped without being closed.
    roots.delete(task)
    this.#task = task
    fibers.set(task, this as Fiber<unknown>)
    task.start(() => this.#body(this))
  }

  async #pause(step: Step<T>): Promise<void> {
    throwIfCancelled()
    if (this.#state !== 'exec') {
      throw new TypeError(`Cannot yield in state "${this.#state}": await each yield in the fiber`)
    }
    await suspend('the next call of its fiber', (waiter) => {
      this.#paused = waiter
      this.#state = 'hold'
      this.#deliver(step)
      return () => {
        // Only a time limit or a scope within the fiber lets it run on without a call.
        if (this.#state !== 'hold' || this.#task?.cancellation) return
        this.#state = 'exec'
        if (this.#unclaimed === step) this.#unclaimed = undefined
      }
    })
  }

  #deliver(step: Step<T>): void {
    if (this.#caller?.pending) this.#caller.resume(step)
    else this.#unclaimed = step
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Fiber', { state: this.state })
  }
}

/**
 * A fiber that produces values: `await emit(value)` at any depth, and read with `for await`.
 *
 * @example
 * ```ts
 * import { generator } from '@x/scheduler'
 *
 * const numbers = generator<number>(async (emit) => {
 *   for (const n of [1, 2]) await emit(n)
 * })
 * for await (const n of numbers) console.log(n)
 * // => 1
 * // => 2
 * ```
 */
export function generator<T>(produce: (emit: (value: T) => Promise<void>) => unknown): Fiber<T> {
  checkFunction('The producer', produce)
  return new Fiber<T>((fiber) => produce((value) => fiber.yield(value)))
}
