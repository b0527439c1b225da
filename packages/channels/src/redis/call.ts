import { nextTick, realNow } from '@x/internal'
import type { Waiter } from '@x/scheduler'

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

export type CallOutcome<R> = { result: R } | { error: unknown }

/** One caller's place in a lane. Only `Lane` changes its fields. */
export class Call<R> {
  /** By `realNow`. Its `reconnectTimeout` runs from here at the earliest. */
  readonly joinedAt = timeOfTurn()
  /** Whether the trip that is under way acts for it. */
  aboard = false
  /** It was cancelled. If it is aboard, it leaves after this trip. */
  leaving = false
  /** Set when it is finished. A cancelled caller finds here what its last trip did. */
  outcome: CallOutcome<R> | undefined
  /** Resumes its caller. Set when it joins the lane. */
  waiter: Waiter<R> | undefined
}
