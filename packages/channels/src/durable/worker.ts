// One call of `work`. It has a place for each job that may run at once. A place is a task that claims
// one message, runs it and gives its verdict, over and over. So nothing is claimed that cannot run.
import { AsyncResource } from 'node:async_hooks'
import { warnOnce } from '@x/internal'
import {
  CancelledError,
  currentScheduler,
  currentSignal,
  delay,
  go,
  scope,
  shield,
  TaskGroup,
  TimeoutError,
  throwIfCancelled,
  type WaitOptions,
} from '@x/scheduler'
import { isEnd } from '../errors.js'
import type { Claimed } from './delivery.js'
import { type Fate, judge } from './failed-job.js'
import type { Outages } from './outages.js'
import { Place } from './place.js'
import { PooledClaims } from './pooled-claims.js'
import { errorLine } from './reasons.js'
import type { WorkPlan } from './work-plan.js'

/** What `work` needs of its channel. */
export interface JobSource<T> {
  readonly maxDeliveries: number
  readonly outages: Outages
  claimMany(max: number, options: WaitOptions): Promise<Claimed<T>[]>
  /** Whether a call that failed this way may succeed later. */
  isPassing(error: unknown): boolean
}

/** No place is added while this many wait for a message. It bounds a concurrency of `Infinity`. */
const ENOUGH_IDLE = 128
/** The pause after a claim that the store has given up on. */
const TROUBLE_PAUSE_MS = 500

export class Worker<T> {
  readonly #source: JobSource<T>
  readonly #plan: WorkPlan<T>
  readonly #scheduler = currentScheduler()
  /** Holds the tasks of the jobs. Nothing waits for it, so a job can be abandoned. */
  readonly #group = new TaskGroup({ name: 'jobs' })
  readonly #places = new Set<Place<T>>()
  /** Aborts when no more is to be claimed. Its reason is what `work` rejects with. */
  readonly #stop = new AbortController()
  /** Aborts when the grace is over. From then on a verdict gets one try. */
  readonly #hurry = new AbortController()
  readonly #untilStop = { signal: this.#stop.signal }
  readonly #untilHurry = { signal: this.#hurry.signal }
  /** Starts a task in the scope of `work`, from any context. */
  #spawn: (body: () => unknown, name: string) => void = () => {}
  readonly #claims = new PooledClaims<T>(
    (max) => this.#source.claimMany(max, this.#untilStop),
    (body, name) => this.#spawn(body, name),
  )
  /** The places that have been added, and those of them that wait for a message. */
  #size = 0
  #idle = 0
  /** The promise that `#store` was given last, and the one that it made of it. */
  #lastVerdict: { raw: Promise<void>; handled: Promise<void> } | undefined
  /** Calls off the timer that `#halt` has set. */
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
    if (!this.#isStopped) return
    if (this.#stop.signal.reason instanceof CancelledError) throwIfCancelled({ signal })
    throw this.#stop.signal.reason
  }

  get #isStopped(): boolean {
    return this.#stop.signal.aborted
  }

  /** Ends the claiming, and recalls the jobs that still run when the grace is over. */
  #halt(reason: unknown): void {
    if (this.#isStopped) return
    this.#stop.abort(reason)
    this.#clearGrace = this.#scheduler.setTimer(this.#plan.grace, () => {
      this.#hurry.abort('work has stopped')
      for (const place of this.#places) place.recall('work has stopped')
    })
  }

  #addPlace(): void {
    this.#size++
    this.#idle++
    this.#spawn(() => this.#fillPlace(), 'worker')
  }

  /** The life of one place. It counts as idle when this is called. */
  async #fillPlace(): Promise<void> {
    const place = new Place(this.#plan, this.#group, (abandoned) => this.#replace(abandoned))
    this.#places.add(place)
    /** The last verdict. It travels to the store together with the next claim. */
    let verdict: Promise<void> | undefined
    while (!this.#isStopped) {
      // Wait for a message.
      let delivery: Claimed<T>
      try {
        delivery = await this.#claims.next()
      } catch (error) {
        if (await this.#mayClaimAgain(error)) continue
        break
      }
      this.#source.outages.ended()
      // A refusal of the last verdict stops the work, so the next job must not begin before it is known.
      await verdict
      if (this.#isStopped) return await this.#store(delivery.release(this.#untilHurry))
      // Each job adds a place, so their number doubles with each trip to the store.
      this.#idle--
      if (this.#idle < ENOUGH_IDLE && this.#size < this.#plan.concurrency) this.#addPlace()
      // Run the job, and send its verdict on its way.
      try {
        await place.run(delivery)
        place.finish()
        verdict = this.#store(delivery.ack(this.#untilHurry))
      } catch (error) {
        if (place.isAbandoned) return
        place.finish()
        verdict = (await this.#afterFailure(place, error)).verdict
      }
      this.#idle++
    }
    await verdict
  }

  async #mayClaimAgain(error: unknown): Promise<boolean> {
    if (isEnd(error) || this.#isStopped) return false
    if (!this.#source.isPassing(error)) {
      this.#halt(error)
      return false
    }
    this.#source.outages.began(error)
    await delay(TROUBLE_PAUSE_MS, this.#untilStop).catch(() => {})
    return true
  }

  /** A new place takes over from one whose job is abandoned, and gives that job's verdict. */
  #replace(place: Place<T>): void {
    this.#places.delete(place)
    const takeOver = async (): Promise<void> => {
      await (await this.#afterFailure(place, new TimeoutError(this.#plan.timeout))).verdict
      this.#idle++
      await this.#fillPlace()
    }
    this.#spawn(takeOver, 'worker')
  }

  /** Decides on a job that did not return. The verdict that it gives may still be on its way. */
  async #afterFailure(
    { delivery, isRecalled }: Place<T>,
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
    // The verdicts of one turn often share a write, and so a promise.
    if (verdict !== this.#lastVerdict?.raw) {
      this.#lastVerdict = { raw: verdict, handled: verdict.catch(this.#onVerdictFailure) }
    }
    return this.#lastVerdict.handled
  }

  readonly #onVerdictFailure = (error: unknown): void => {
    if (error instanceof CancelledError || this.#source.isPassing(error))
      this.#source.outages.began(error)
    else this.#halt(error)
  }
}
