import { nextTurn, ownTimers } from '@x/internal'
import { DeadlockError } from '../errors.js'
import type { Wait } from '../tasks/wait.js'
import { type Blockage, DeadlockSearch, mayBeInterrupted } from './deadlock.js'
import type { JobNode } from './job-node.js'
import type { Lane } from './lane.js'

/** How long a deadlock is left alone if a signal or a sleeping task might end it. */
const GRACE_MS = 1000
/** Nothing tells the lane when a branch drops out of a race, so it looks this often. */
const OPEN_RACE_MS = 50

interface Grace {
  readonly blockages: Blockage[]
  readonly clearTimer: () => void
  isOver: boolean
}

function areSame(a: Blockage[], b: Blockage[]): boolean {
  return a.length === b.length && a.every(({ cause }, index) => cause === b[index]?.cause)
}

/** Decides when to search a lane for a deadlock, and breaks one that it finds. */
export class DeadlockWatch {
  readonly #lane: Lane
  readonly #watchedTimers = new WeakSet<Wait>()
  #isDue = false
  #grace: Grace | undefined
  #raceTimer: NodeJS.Timeout | undefined

  constructor(lane: Lane) {
    this.#lane = lane
  }

  /** Looks once things have come to rest. */
  suspect(): void {
    if (!this.#lane.hasWorker) this.#checkSoon()
  }

  /** A timer that is no longer needed must not hold the process open. */
  jobReturned(): void {
    if (this.#grace !== undefined || this.#raceTimer !== undefined) this.#checkSoon()
  }

  #checkSoon(): void {
    if (this.#isDue) return
    this.#isDue = true
    nextTurn(() => this.#check())
  }

  #check(): void {
    this.#isDue = false
    const lane = this.#lane
    const search = new DeadlockSearch(lane)
    const blockages = search.find()
    if (this.#grace && !areSame(this.#grace.blockages, blockages)) this.#endGrace()
    ownTimers().clearTimeout(this.#raceTimer)
    this.#raceTimer = undefined

    const blockage = blockages.at(-1)
    if (blockage === undefined) {
      for (const timer of search.timers) this.#suspectAfter(timer)
      if (search.hasOpenRace)
        this.#raceTimer = ownTimers().setTimeout(() => this.#check(), OPEN_RACE_MS)
    } else if (!this.#grace?.isOver && lane.running.some(mayBeInterrupted)) {
      this.#grace ??= this.#beginGrace(blockages)
    } else {
      this.#endGrace()
      const cause = `all ${lane.workers} workers of ${lane.label} wait for that same pool`
      const advice = 'Give inner jobs a pool of their own'
      blockage.fail(new DeadlockError(`Cannot run a job: ${cause}. ${advice}`))
      this.suspect()
    }
  }

  #suspectAfter(timer: Wait): void {
    if (this.#watchedTimers.has(timer)) return
    this.#watchedTimers.add(timer)
    const { cleanUp } = timer
    timer.cleanUp = () => {
      cleanUp?.()
      this.suspect()
    }
  }

  #beginGrace(blockages: Blockage[]): Grace {
    const { scheduler } = this.#lane.running[0] as JobNode
    const clearTimer = scheduler.setTimer(GRACE_MS, () => {
      grace.isOver = true
      this.#checkSoon()
    })
    const grace: Grace = { blockages, clearTimer, isOver: false }
    return grace
  }

  #endGrace(): void {
    this.#grace?.clearTimer()
    this.#grace = undefined
  }
}
