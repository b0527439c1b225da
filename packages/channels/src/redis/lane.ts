// Invariant: a lane has at most one trip to the server under way. So the calls of one turn share it,
// they are served in order, and after a lost answer just one command is in doubt.

import { nextTick, ownTimers, realNow } from '@x/internal'
import { outsideTask, suspend, type Waiter, type WaitOptions } from '@x/scheduler'
import type { Bell, Flag } from './bell.js'
import type { Connection } from './connection.js'
import type { Failure } from './failure.js'
import { Retries } from './retries.js'

/** Resolves once the promise callbacks of this turn have all run. */
export const endOfTurn = (): Promise<void> => new Promise(nextTick)

let turnTime: number | undefined

/** The calls of one turn share a reading of the clock, since one for each shows in their rate. */
function timeOfTurn(): number {
  if (turnTime === undefined) {
    turnTime = realNow()
    nextTick(() => {
      turnTime = undefined
    })
  }
  return turnTime
}

/** One caller's place in a lane. */
export class Call<R> {
  readonly joinedAt = timeOfTurn()
  /** Whether the trip that is under way acts for it. */
  aboard = false
  /** It was cancelled while aboard, and leaves after this trip. */
  leaving = false
  outcome: { result: R } | { error: unknown } | undefined
  waiter: Waiter<R> | undefined
}

/**
 * `served` and `wait` show that the server does the lane's work, and after `wait` the lane listens
 * for the bell. `go on` shows nothing, so a spell of failures goes on through it.
 */
export type TripResult = 'served' | 'wait' | 'go on' | Failure

const isRefusal = (result: TripResult): boolean =>
  typeof result === 'object' && result.kind === 'refused'

const goesOn = (result: TripResult): boolean =>
  typeof result === 'string' ? result !== 'wait' : isRefusal(result)

/** The queue of this process's sends, or of its receives. */
export abstract class Lane<R, C extends Call<R>> {
  protected readonly connection: Connection
  /** Oldest first. */
  protected readonly calls = new Set<C>()
  readonly #bell: Bell
  readonly #flag: Flag
  readonly #label: string
  readonly #retries: Retries
  #pumping: Promise<void> | undefined
  #trip: Promise<TripResult> | undefined
  #aboard: C[] = []
  #rung = false
  #pause: { forBell: boolean; end(): void } | undefined
  #ended = false

  constructor(connection: Connection, bell: Bell, flag: Flag) {
    this.connection = connection
    this.#bell = bell
    this.#flag = flag
    this.#retries = new Retries(connection.settings.reconnectTimeout)
    this.#label = `${flag === 'room' ? 'a send to' : 'data in'} ${connection.settings.target}`
  }

  /** Boards some of the first calls, runs one script for them, and finishes those that it served. */
  protected abstract trip(): Promise<TripResult>

  /** Whether calls that have left still need a trip, to put right what they left behind. */
  protected get hasChores(): boolean {
    return false
  }

  /** The milliseconds after which a lane that waits for the bell asks anyway. */
  protected get longestWait(): number {
    return this.connection.settings.pollMs
  }

  /** Called at each failure, once several trips in a row have failed. */
  protected onLastingTrouble(_failure: Failure): void {}

  protected get isEnded(): boolean {
    return this.#ended
  }

  /** Waits until the calls that are here now have been served, or have to wait. */
  async catchUp(): Promise<void> {
    const last = [...this.calls].at(-1)
    while (last && this.calls.has(last) && this.#trip && goesOn(await this.#trip));
  }

  /** Calls that have to wait try again. */
  wake(): void {
    this.#rung = true
    if (this.#pause?.forBell) this.#pause.end()
  }

  /** Makes trips for as long as there are calls or chores. */
  start(): void {
    this.#pumping ??= outsideTask(() => this.#pump())
  }

  /** Sees the trip that is under way through, and turns every other call away. */
  async end(): Promise<void> {
    this.#ended = true
    this.#pause?.end()
    await this.#pumping
    for (const call of this.calls) this.finish(call, { error: this.connection.disconnectedError() })
  }

  /**
   * Waits until the call is finished. If it is cancelled while aboard, that trip still counts.
   * `explain` can add to its error. Every promise on this path shows in the rate of messages.
   */
  protected join(
    call: C,
    options: WaitOptions | undefined,
    explain?: (error: unknown) => unknown,
  ): Promise<R> {
    let lastTrip: Promise<unknown> | undefined
    const enter = (waiter: Waiter<R>): (() => void) => {
      if (this.#ended) throw this.connection.disconnectedError()
      call.waiter = waiter
      // A pause between chores holds up no call.
      if (this.calls.size === 0) this.#pause?.end()
      this.calls.add(call)
      this.start()
      return () => {
        if (call.outcome) return
        call.leaving = true
        if (call.aboard) lastTrip = this.#trip
        else this.#remove(call)
      }
    }
    const mode = { signal: options?.signal, external: true }
    return suspend(this.#label, enter, mode).catch(async (error: unknown) => {
      await lastTrip
      const outcome = call.outcome ?? { error }
      if ('result' in outcome) return outcome.result
      throw explain ? explain(outcome.error) : outcome.error
    })
  }

  protected board(call: C): void {
    call.aboard = true
    this.#aboard.push(call)
  }

  protected finish(call: C, outcome: NonNullable<Call<R>['outcome']>): void {
    call.outcome = outcome
    this.#remove(call)
    if ('result' in outcome) call.waiter?.resume(outcome.result)
    else call.waiter?.fail(outcome.error)
  }

  #remove(call: C): void {
    this.calls.delete(call)
    if (this.calls.size === 0) this.#pause?.end()
  }

  get #hasWork(): boolean {
    return (this.calls.size > 0 || this.hasChores) && !this.#ended
  }

  async #pump(): Promise<void> {
    do {
      this.#trip = this.#travel()
      const result = await this.#trip
      this.#trip = undefined
      // A chore that was refused waits for the next call.
      if (isRefusal(result) && this.calls.size === 0) break
      if (goesOn(result) || !this.#hasWork) continue
      if (result === 'wait') await this.#waitForBell()
      else await this.#rest(this.#retries.pause, false)
    } while (this.#hasWork)
    this.#pumping = undefined
  }

  async #travel(): Promise<TripResult> {
    await endOfTurn()
    if (!this.#hasWork) return 'go on'
    this.#rung = false
    const result = await this.trip()
    if (typeof result === 'object') this.#giveUpOn(result)
    else if (result !== 'go on') this.#retries.succeeded()
    for (const call of this.#aboard.splice(0)) {
      call.aboard = false
      if (call.leaving) this.#remove(call)
    }
    return result
  }

  /** Fails the calls that were refused, and those that have waited out `reconnectTimeout`. */
  #giveUpOn(failure: Failure): void {
    this.#retries.failed(failure)
    if (this.#retries.isLasting) this.onLastingTrouble(failure)
    // What a command holds can get it refused, or break its connection. The others get their own try.
    const mayBeItsFault = this.#aboard.length > 0 && (failure.inDoubt || failure.kind === 'refused')
    for (const call of mayBeItsFault ? this.#aboard : this.calls) {
      if (this.#retries.givesUp(failure, call.joinedAt))
        this.finish(call, { error: this.connection.errorOf(failure) })
    }
  }

  async #waitForBell(): Promise<void> {
    this.connection.rights.begin('wait')
    this.#bell.listen(this.#flag, () => this.wake())
    if (!this.#rung) await this.#rest(this.longestWait, true)
  }

  #rest(ms: number, forBell: boolean): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        ownTimers().clearTimeout(timer)
        this.#pause = undefined
        resolve()
      }
      const timer = ownTimers().setTimeout(end, ms)
      // Chores keep no process alive.
      if (this.calls.size === 0) timer.unref()
      this.#pause = { forBell, end }
    })
  }
}
