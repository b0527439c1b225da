import { warnOfFailure } from '@x/internal'
import { CancelledError } from '@x/scheduler'

/** One listener serves all the failures under a task, since Node warns of many on one signal. */
const watched = new WeakMap<AbortSignal, Set<UnheardFailure>>()

function failuresUnder(signal: AbortSignal): Set<UnheardFailure> {
  const known = watched.get(signal)
  if (known) return known
  const failures = new Set<UnheardFailure>()
  watched.set(signal, failures)
  signal.addEventListener('abort', () => {
    for (const failure of failures) failure.warn()
  })
  return failures
}

/** What a task that reads ahead has thrown, while the reader has not come to it. */
export class UnheardFailure {
  readonly error: unknown
  #isSettled: boolean
  #group: Set<UnheardFailure> | undefined

  constructor(error: unknown) {
    this.error = error
    this.#isSettled = error instanceof CancelledError
  }

  /** Makes it a warning if `signal` aborts before anybody has heard of it. */
  warnOnAbort(signal: AbortSignal): void {
    if (signal.aborted) this.warn()
    else if (!this.#isSettled) this.#group = failuresUnder(signal).add(this)
  }

  /** Gives a process warning, unless it is settled. */
  warn(): void {
    if (!this.#isSettled) warnOfFailure(this.error)
    this.settle()
  }

  /** It has reached somebody, or is of no more interest. */
  settle(): void {
    this.#isSettled = true
    this.#group?.delete(this)
  }
}
