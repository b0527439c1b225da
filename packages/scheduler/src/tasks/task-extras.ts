import type { CancelledError } from '../errors.js'

/** What few tasks need, kept apart so that the others stay small. */
export interface Extras {
  /** Its own failure, and those of children that nobody took. `fail` adds to them. */
  errors?: Set<unknown>
  /** Set if cancellation cut some of the work short. Without that, a returned value stands. */
  interruption?: CancelledError | undefined
  /** Made when somebody first asks for the task's signal. */
  controller?: AbortController | undefined
  /** The caller's signal, which the task watches from `follow` until its end. */
  outerSignal?: AbortSignal | undefined
  /** Copied from the parent, so that every task within a job can alert that job's pool. */
  onBlock?: (() => void) | undefined
  /** When its owner will cancel it, on its scheduler's clock. */
  deadline?: number | undefined
  /** Set once a `RecursiveMutex` knows it, since code that outlives it may still unlock for it. */
  staysKnown?: boolean
}
