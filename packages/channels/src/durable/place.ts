// A place runs one job of `work` at a time, and sees to it that the job ends or is abandoned.
//
// A job is no child of its place's task, but a task of a group. A parent waits for its children, and
// `work` has to be able to go on, and to end, without a job that does not stop.
import { currentScheduler, currentTask, type Task, type TaskGroup, withTimeout } from '@x/scheduler'
import type { Claimed } from './delivery.js'
import type { WorkPlan } from './work-plan.js'

export class Place<T> {
  /** That of the job which runs, or which ran last. */
  delivery!: Claimed<T>
  /** Set if that job was cancelled through no fault of its own. It then uses no attempt. */
  isRecalled = false
  /** Set once the job is given up on. The place's task is then cancelled, and another takes over. */
  isAbandoned = false
  readonly #plan: WorkPlan<T>
  readonly #group: TaskGroup
  readonly #onAbandon: (place: Place<T>) => void
  readonly #task = currentTask() as Task
  readonly #scheduler = currentScheduler()
  readonly #named: { name: string }
  #job: Task | undefined
  /** When the job's `timeout` runs out. */
  #deadline = Infinity
  /** Calls off the timer after which the job is abandoned. */
  #clearTimer: (() => void) | undefined

  /** Made in the task that will wait for its jobs. */
  constructor(plan: WorkPlan<T>, group: TaskGroup, onAbandon: (place: Place<T>) => void) {
    this.#plan = plan
    this.#group = group
    this.#onAbandon = onAbandon
    this.#named = { name: plan.handler.name || 'job' }
  }

  /** Starts the job, and settles as it does. Call `finish` after that. */
  run(delivery: Claimed<T>): Promise<unknown> {
    const { handler, timeout, grace } = this.#plan
    this.delivery = delivery
    this.isRecalled = false
    const call = (): unknown => handler(delivery.value, delivery)
    if (timeout === Infinity) {
      this.#job = this.#group.go(call, this.#named)
    } else {
      this.#deadline = this.#scheduler.now() + timeout
      this.#job = this.#group.go(() => withTimeout(timeout, call), this.#named)
      this.#abandonAfter(timeout + grace)
    }
    delivery.whenLost(this.recall)
    return this.#job.join()
  }

  finish(): void {
    this.#job = undefined
    this.#clearTimer?.()
    this.#clearTimer = undefined
    this.delivery.whenLost(undefined)
  }

  /** Cancels the job, if there is one. One that has timed out is being cancelled already. */
  readonly recall = (why: string): void => {
    if (this.#job === undefined || this.isRecalled) return
    if (this.#scheduler.now() >= this.#deadline) return
    this.isRecalled = true
    this.#abandonAfter(this.#plan.grace)
    this.#job.cancel(why)
  }

  #abandonAfter(ms: number): void {
    this.#clearTimer?.()
    this.#clearTimer = this.#scheduler.setTimer(ms, () => this.#abandon())
  }

  #abandon(): void {
    // It may have ended just now, with its place yet to hear of that.
    if (this.#job?.state !== 'running' && this.#job?.state !== 'waiting') return
    this.finish()
    this.isAbandoned = true
    process.emitWarning(
      `Job ${this.delivery.id} has not stopped ${this.#plan.grace} ms after it was cancelled, and is abandoned. ` +
        'It may still be running. Give currentSignal() to what it awaits.',
      { code: 'X_JOB_ABANDONED' },
    )
    this.#onAbandon(this)
    this.#task.cancel('its job was abandoned')
  }
}
