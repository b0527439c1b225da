import { AsyncResource } from 'node:async_hooks'
import { ConcurrentAccessError, type IoOptions } from '@x/buffer'
import type { NextStep } from '@x/internal'
import { suspend, type Waiter } from '@x/scheduler'

const EXTERNAL = { external: true }

function ignore(): void {}

/**
 * The wait of an input's one reader. It can take the reader's next step within the event that
 * brings the bytes, so that a line reaches the body of its loop through a single promise.
 */
export class Arrival {
  /** The milliseconds that a wait may take. */
  timeout = Infinity
  readonly #name: string
  readonly #label: string
  readonly #onWait: (() => (() => void) | undefined) | undefined
  #waiter: Waiter<unknown> | undefined
  #nextStep: NextStep<unknown> | undefined
  /** The task and the async stores of the reader, which the event does not have. */
  #context: AsyncResource | undefined

  /** @param onWait Called when a wait begins. What it returns is called when that wait ends. */
  constructor(name: string, onWait?: () => (() => void) | undefined) {
    this.#name = name
    this.#label = `data from ${name}`
    this.#onWait = onWait
  }

  get isAwaited(): boolean {
    return this.#waiter?.pending === true
  }

  /** Whether the wait that was given this step is still under way. */
  holds(nextStep: NextStep<unknown>): boolean {
    return this.#nextStep === nextStep && this.isAwaited
  }

  /** Waits until `notify`, and gives the result of `nextStep`. Cancelled, it does not take that step. */
  wait<T = void>(options: IoOptions | undefined, nextStep?: NextStep<T>): Promise<T> {
    if (this.isAwaited) return Promise.reject(new ConcurrentAccessError(`read ${this.#name}`))
    this.#nextStep = nextStep
    this.#context = nextStep && new AsyncResource('Arrival')
    const signal = options?.signal
    const timeout = this.timeout === Infinity ? undefined : this.timeout
    const mode = signal || timeout !== undefined ? { signal, external: true, timeout } : EXTERNAL
    return suspend(this.#label, this.#register, mode) as Promise<T>
  }

  notify(): void {
    const waiter = this.#waiter
    const nextStep = this.#nextStep
    const context = this.#context
    // The next step may begin another wait.
    this.#waiter = this.#nextStep = this.#context = undefined
    if (!waiter?.pending) return
    const result = nextStep && context?.runInAsyncScope(nextStep)
    // The reader may get it only after others have had a turn.
    if (result instanceof Promise) result.catch(ignore)
    waiter.resume(result)
  }

  readonly #register = (waiter: Waiter<unknown>): (() => void) | undefined => {
    this.#waiter = waiter
    return this.#onWait?.()
  }
}
