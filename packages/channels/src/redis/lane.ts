// A lane is the queue of one process's sends, or of its receives. A trip is one command to the
// server, and the calls that it acts for are aboard. A chore is a trip that no call waits for.
//
// Invariants:
// - At most one trip is under way. So the calls of one turn share a round trip, and are served in
//   order. After a lost answer just one command is in doubt, so one `Receipt` makes retries exact.
// - A call that is aboard stays in the lane until the trip ends, even if it is cancelled.
// - While there are calls or chores, the pump is either on a trip or in a pause.

import { nextTick, ownTimers } from '@x/internal'
import { outsideTask, suspend, type Waiter, type WaitOptions } from '@x/scheduler'
import type { Bell, Flag } from './bell.js'
import type { Call, CallOutcome } from './call.js'
import type { Connection } from './connection.js'
import type { Failure } from './failure.js'
import { Retries } from './retries.js'

/** Resolves once the promise callbacks of this turn have all run. */
export const endOfTurn = (): Promise<void> => new Promise(nextTick)

/**
 * How a trip ended, and so what the lane does next.
 * - `served`: the server did the lane's work. The next trip follows at once.
 * - `wait`: the channel is full or has nothing to give. The lane pauses until the bell rings.
 * - `go on`: the next trip follows at once, but this one does not end a spell of failures.
 * - A `Failure`: the lane pauses before it tries again, unless the server has refused for good.
 */
export type TripResult = 'served' | 'wait' | 'go on' | Failure

const isFailure = (result: TripResult): result is Failure => typeof result === 'object'

const isRefusal = (result: TripResult): boolean => isFailure(result) && result.kind === 'refused'

/** Whether the next trip follows without a pause. */
const goesOn = (result: TripResult): boolean =>
  result === 'served' || result === 'go on' || isRefusal(result)

/** A lane rests between two trips, to wait for the bell or to back off after a failure. */
interface Pause {
  readonly reason: 'bell' | 'back-off'
  /** Ends it before its time is up. */
  end(): void
}

/** The queue of this process's sends, or of its receives. */
export abstract class Lane<R, C extends Call<R>> {
  protected readonly connection: Connection
  /** The calls that are not finished, oldest first. `join` adds them, and `#remove` deletes them. */
  protected readonly calls = new Set<C>()
  readonly #bell: Bell
  /** The ring of the bell that this lane waits for. */
  readonly #flag: Flag
  /** What a task that waits here is shown to wait for. */
  readonly #label: string
  /** The trips that have failed in a row. */
  readonly #retries: Retries
  /** The loop that makes the trips. `start` sets it, and it clears itself when no work is left. */
  #pumping: Promise<void> | undefined
  /** The trip that is under way. Only `#pump` changes it. */
  #trip: Promise<TripResult> | undefined
  /** The calls of that trip. `board` adds them, and the end of the trip takes them off. */
  readonly #aboard: C[] = []
  /** Set by `wake`, and cleared when a trip begins. A ring during a trip makes its `wait` old news. */
  #rung = false
  /** The pause that the pump is in. Only `#rest` changes it. */
  #pause: Pause | undefined
  /** Set for good by `end`. */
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
    while (last && this.calls.has(last) && this.#trip) {
      const result = await this.#trip
      if (!goesOn(result)) return
    }
  }

  /** Calls that have to wait try again. */
  wake(): void {
    this.#rung = true
    if (this.#pause?.reason === 'bell') this.#pause.end()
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
      // This runs when the wait ends, whether it was finished or cancelled.
      return () => {
        if (call.outcome) return
        call.leaving = true
        if (call.aboard) lastTrip = this.#trip
        else this.#remove(call)
      }
    }
    const mode = { signal: options?.signal, external: true }
    return suspend(this.#label, enter, mode).catch(async (error: unknown) => {
      // A trip that serves a cancelled call has happened, so its result wins.
      await lastTrip
      const outcome = call.outcome ?? { error }
      if ('result' in outcome) return outcome.result
      throw explain ? explain(outcome.error) : outcome.error
    })
  }

  /** Makes the trip that is about to leave act for this call. */
  protected board(call: C): void {
    call.aboard = true
    this.#aboard.push(call)
  }

  /** Takes the call out of the lane, and gives its caller the outcome. */
  protected finish(call: C, outcome: CallOutcome<R>): void {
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
      else await this.#rest(this.#retries.pause, 'back-off')
    } while (this.#hasWork)
    this.#pumping = undefined
  }

  /** Makes one trip, and sees to the calls that it has not served. */
  async #travel(): Promise<TripResult> {
    // The other calls of this turn may still come aboard, and these may still be cancelled.
    await endOfTurn()
    if (!this.#hasWork) return 'go on'
    this.#rung = false
    const result = await this.trip()
    if (isFailure(result)) this.#giveUpOn(result)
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
    if (!this.#rung) await this.#rest(this.longestWait, 'bell')
  }

  #rest(ms: number, reason: Pause['reason']): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        ownTimers().clearTimeout(timer)
        this.#pause = undefined
        resolve()
      }
      const timer = ownTimers().setTimeout(end, ms)
      // Chores keep no process alive.
      if (this.calls.size === 0) timer.unref()
      this.#pause = { reason, end }
    })
  }
}
