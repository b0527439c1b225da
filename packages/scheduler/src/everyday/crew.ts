// The workers of `map` and its kin over a synchronous iterable. Each worker pulls its next item itself.
// A worker is a chain of promise callbacks, since an async function costs more than a small job.
import { currentNode } from '../tasks/context.js'
import { ENDS_ITSELF, promiseOf } from '../tasks/enter.js'
import { go } from '../tasks/go.js'
import { isCancelled, proceed, throwIfCancelled } from '../tasks/suspend.js'
import { TaskNode } from '../tasks/task-node.js'
import { runsAtOnce } from '../tasks/wait.js'
import type { Job } from './workers.js'

export class Crew<T, R> {
  /** The parent of the workers. It has no function of its own. */
  readonly #scope: TaskNode
  readonly #job: Job<T, R>
  readonly #items: Iterable<T>
  readonly #iterator: Iterator<T>
  #pulled = 0
  #running = 0
  #inputEnded = false
  #failed = false

  constructor(scope: TaskNode, items: Iterable<T>, job: Job<T, R>) {
    this.#scope = scope
    this.#job = job
    this.#items = items
    this.#iterator = items[Symbol.iterator]()
  }

  startWorkers(): void {
    const scope = this.#scope
    const { work, concurrency } = this.#job
    const name = work.name || 'worker'
    const isArray = this.#items[Symbol.iterator] === Array.prototype[Symbol.iterator]
    for (let count = 0; count < concurrency && !this.#inputEnded && !this.#failed; count++) {
      this.#running++
      new TaskNode(name, 'go', scope, scope.scheduler, scope.createdAt).start(this.#beginItem)
      // An array can tell that it is used up, which saves a worker that would only find that out.
      if (isArray && this.#pulled >= (this.#items as T[]).length) this.#inputEnded = true
    }
  }

  /** This and the methods below run in the async context of a worker. */
  readonly #beginItem = (): typeof ENDS_ITSELF => {
    try {
      const step = this.#pull()
      if (step === undefined) {
        this.#leave().returned(undefined)
      } else {
        const index = this.#pulled++
        const { work } = this.#job
        promiseOf(work(step.value, index)).then((result) => this.#done(result, index), this.#fail)
      }
    } catch (error) {
      this.#fail(error)
    }
    return ENDS_ITSELF
  }

  #pull(): IteratorYieldResult<T> | undefined {
    if (this.#inputEnded || this.#failed) return undefined
    throwIfCancelled()
    // An iterator that throws has ended too.
    this.#inputEnded = true
    const step = this.#iterator.next()
    if (step.done) return undefined
    this.#inputEnded = false
    return step
  }

  #done(result: R, index: number): void {
    const { results } = this.#job
    if (results !== undefined) results[index] = result
    if (runsAtOnce(this.#scope)) this.#beginItem()
    else void proceed(undefined).then(this.#beginItem)
  }

  readonly #fail = (error: unknown): void => {
    this.#failed = true
    if (isCancelled()) this.#scope.cancel(error)
    this.#leave().threw(error)
  }

  /** The last worker out closes the input, in a task of its own so that neither error is lost. */
  #leave(): TaskNode {
    if (--this.#running === 0 && !this.#inputEnded) this.#closeInput()
    return currentNode() as TaskNode
  }

  #closeInput(): void {
    go(() => this.#iterator.return?.(), { name: 'close the input' })
  }
}
