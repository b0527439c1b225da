// One call of `work`. It has a place for each job that may run at once. A place is a task that claims
// one message, runs it and gives its verdict, over and over. So nothing is claimed that cannot run.
//
// The jobs are no children of their places, but tasks of a group. A parent waits for its children,
// and `work` has to be able to go on, and to end, without a job that does not stop.
import { AsyncResource } from 'node:async_hooks'
import { warnOnce } from '@x/internal'
import {
  CancelledError,
  currentScheduler,
  currentSignal,
  currentTask,
  delay,
  go,
  scope,
  shield,
  type Task,
  TaskGroup,
  TimeoutError,
  throwIfCancelled,
  type WaitOptions,
  withTimeout,
} from '@x/scheduler'
import { isEnd } from '../errors.js'
import type { Claimed } from './delivery.js'
import { type Fate, judge } from './failed-job.js'
import type { Outages } from './outages.js'
import { errorLine } from './reasons.js'
import type { WorkPlan } from './work-plan.js'

/** What `work` needs of its channel. */
export interface JobSource<T> {
  readonly maxDeliveries: number
  readonly outages: Outages
  claim(options: WaitOptions): Promise<Claimed<T>>
  /** Whether a call that failed this way may succeed later. */
  isPassing(error: unknown): boolean
}

interface Job<T> {
  readonly delivery: Claimed<T>
  readonly task: Task
  readonly place: Task
  /** When its `timeout` runs out. */
  readonly deadline: number
  /** Set if `work` has cancelled it before that. It then uses no attempt. */
  isRecalled: boolean
  /** Calls off the timer after which it is abandoned. */
  clearTimer: (() => void) | undefined
}

/** No place is added while this many wait for a message. It bounds a concurrency of `Infinity`. */
const ENOUGH_IDLE = 128
/** The pause after a claim that the store has given up on. */
const TROUBLE_PAUSE_MS = 500

export class Worker<T> {
  readonly #source: JobSource<T>
  readonly #plan: WorkPlan<T>
  readonly #scheduler = currentScheduler()
  readonly #group = new TaskGroup({ name: 'jobs' })
  readonly #jobs = new Set<Job<T>>()
  /** Aborts when no more is to be claimed. Its reason is what `work` rejects with. */
  readonly #stop = new AbortController()
  /** Aborts when the grace is over. From then on a verdict gets one try. */
  readonly #hurry = new AbortController()
  readonly #untilStop = { signal: this.#stop.signal }
  readonly #untilHurry = { signal: this.#hurry.signal }
  /** Starts a task in the scope of `work`, from any context. */
  #spawn: (body: () => unknown, name: string) => void = () => {}
  #places = 0
  /** The places that wait for a message. */
  #idle = 0
  #clearGrace: (() => void) | undefined

  constructor(source: JobSource<T>, plan: WorkPlan<T>) {
    this.#source = source
    this.#plan = plan
  }

  async run(): Promise<void> {
    const { signal } = this.#plan
    throwIfCancelled({ signal })
    const signals = signal ? [currentSignal(), signal] : [currentSignal()]
    const onAbort = (): void => this.#halt(new CancelledError())
    for (const one of signals) one.addEventListener('abort', onAbort)
    const begin = (): void => {
      this.#spawn = AsyncResource.bind((body, name) => void go(body, { name }))
      this.#addPlace()
    }
    this.#source.outages.workers++
    try {
      // The caller's cancellation comes through `#halt`, which gives the jobs their grace.
      await shield(() => scope(begin, { name: 'work' }))
    } finally {
      this.#source.outages.workers--
      this.#clearGrace?.()
      for (const one of signals) one.removeEventListener('abort', onAbort)
    }
    if (!this.#stop.signal.aborted) return
    if (this.#stop.signal.reason instanceof CancelledError) throwIfCancelled({ signal })
    throw this.#stop.signal.reason
  }

  #halt(reason: unknown): void {
    if (this.#stop.signal.aborted) return
    this.#stop.abort(reason)
    this.#clearGrace = this.#scheduler.setTimer(this.#plan.grace, () => {
      this.#hurry.abort('work has stopped')
      for (const job of this.#jobs) this.#recall(job, 'work has stopped')
    })
  }

  #addPlace(): void {
    this.#places++
    this.#idle++
    this.#spawn(() => this.#fillPlace(), 'worker')
  }

  /** The life of one place. It counts as idle when this is called. */
  async #fillPlace(): Promise<void> {
    const place = currentTask() as Task
    /** The last verdict. It travels to the store together with the next claim. */
    let verdict: Promise<void> | undefined
    while (!this.#stop.signal.aborted) {
      let delivery: Claimed<T>
      try {
        delivery = await this.#source.claim(this.#untilStop)
      } catch (error) {
        if (await this.#mayClaimAgain(error)) continue
        break
      }
      this.#source.outages.ended()
      await verdict
      if (this.#stop.signal.aborted) return await this.#store(delivery.release(this.#untilHurry))
      // Each job adds a place, so their number doubles with each trip to the store.
      if (--this.#idle < ENOUGH_IDLE && this.#places < this.#plan.concurrency) this.#addPlace()
      const job = this.#begin(delivery, place)
      try {
        await job.task.join()
        this.#finish(job)
        verdict = this.#store(delivery.ack(this.#untilHurry))
      } catch (error) {
        if (place.cancelRequested) return
        this.#finish(job)
        verdict = (await this.#afterFailure(job, error)).verdict
      }
      this.#idle++
    }
    await verdict
  }

  async #mayClaimAgain(error: unknown): Promise<boolean> {
    if (isEnd(error) || this.#stop.signal.aborted) return false
    if (!this.#source.isPassing(error)) {
      this.#halt(error)
      return false
    }
    this.#source.outages.began(error)
    await delay(TROUBLE_PAUSE_MS, this.#untilStop).catch(() => {})
    return true
  }

  #begin(delivery: Claimed<T>, place: Task): Job<T> {
    const { handler, timeout, grace } = this.#plan
    const call = (): unknown => handler(delivery.value, delivery)
    const isTimed = timeout < Infinity
    const deadline = isTimed ? this.#scheduler.now() + timeout : Infinity
    const name = handler.name || 'job'
    const task = this.#group.go(isTimed ? () => withTimeout(timeout, call) : call, { name })
    const job: Job<T> = {
      delivery,
      task,
      place,
      deadline,
      isRecalled: false,
      clearTimer: undefined,
    }
    if (isTimed) this.#abandonAfter(job, timeout + grace)
    delivery.whenLost((why) => this.#recall(job, why))
    this.#jobs.add(job)
    return job
  }

  #finish(job: Job<T>): void {
    this.#jobs.delete(job)
    job.clearTimer?.()
  }

  /** Cancels a job through no fault of its own. One that has timed out is being cancelled already. */
  #recall(job: Job<T>, why: string): void {
    if (!this.#jobs.has(job) || job.isRecalled || this.#scheduler.now() >= job.deadline) return
    job.isRecalled = true
    this.#abandonAfter(job, this.#plan.grace)
    job.task.cancel(why)
  }

  #abandonAfter(job: Job<T>, ms: number): void {
    job.clearTimer?.()
    job.clearTimer = this.#scheduler.setTimer(ms, () => this.#abandon(job))
  }

  /** A new place takes over from the one that waits for the job, and gives the job's verdict. */
  #abandon(job: Job<T>): void {
    const { timeout, grace } = this.#plan
    this.#jobs.delete(job)
    process.emitWarning(
      `Job ${job.delivery.id} has not stopped ${grace} ms after it was cancelled, and is abandoned. ` +
        'It may still be running. Give currentSignal() to what it awaits.',
      { code: 'X_JOB_ABANDONED' },
    )
    const takeOver = async (): Promise<void> => {
      await (await this.#afterFailure(job, new TimeoutError(timeout))).verdict
      this.#idle++
      await this.#fillPlace()
    }
    this.#spawn(takeOver, 'worker')
    job.place.cancel('its job was abandoned')
  }

  /** Decides on a job that did not return. The verdict that it gives may still be on its way. */
  async #afterFailure(
    { delivery, isRecalled }: Job<T>,
    error: unknown,
  ): Promise<{ verdict?: Promise<void> }> {
    if (isRecalled) return { verdict: this.#store(delivery.release(this.#untilHurry)) }
    const fate = await judge(
      this.#plan,
      delivery,
      error,
      this.#source.maxDeliveries,
      this.#hurry.signal,
    )
    return fate === undefined ? {} : { verdict: this.#store(this.#carryOut(fate, delivery, error)) }
  }

  async #carryOut(fate: Fate, delivery: Claimed<T>, error: unknown): Promise<void> {
    const { signal } = this.#hurry
    if (fate === 'buried') return await delivery.bury(error, { signal })
    if (fate === 'out of attempts')
      return await delivery.retry({ error: error ?? `${error}`, signal })
    try {
      await delivery.retry({ delay: fate.pause, signal })
    } catch (refusal) {
      warnOnce(
        'X_BACK_OFF_IN_MEMORY',
        `work cannot store a pause, and holds the job meanwhile. ${errorLine(refusal)}`,
      )
      this.#spawn(() => this.#pauseInMemory(delivery, fate.pause), 'back-off')
    }
  }

  async #pauseInMemory(delivery: Claimed<T>, ms: number): Promise<void> {
    const signal = AbortSignal.any([this.#stop.signal, delivery.signal])
    await delay(ms, { signal }).catch(() => {})
    await this.#store(delivery.retry(this.#untilHurry))
  }

  /** A verdict that is not stored costs no job: the message is delivered again. */
  #store(verdict: Promise<void>): Promise<void> {
    return verdict.catch(this.#onVerdictFailure)
  }

  readonly #onVerdictFailure = (error: unknown): void => {
    if (error instanceof CancelledError || this.#source.isPassing(error))
      this.#source.outages.began(error)
    else this.#halt(error)
  }
}
