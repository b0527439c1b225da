// A notifier is unregistered before it is called, so it may push, pop, register again or throw.
// Calls nest up to MOST_NESTED deep. A deeper one stays registered, and the outermost call wakes it
// once the stack has unwound. So a backlog of any length is worked off within one call.

const MOST_NESTED = 200
/** This many rounds of nested calls are more than the stack holds. */
const MOST_IDLE_ROUNDS = 100

/** What the notifiers need to know of their queue. */
export interface Watched {
  isSuspended(): boolean
  /** Whether a value can be popped. */
  isAvailable(): boolean
  /** Any text that changes when a value is taken. */
  progress(): string
}

/** The idle consumers of a queue, oldest first. */
export class Notifiers {
  readonly registered: Set<() => void> = new Set()
  readonly #queue: Watched
  /** The notifiers that are running now, one within the other. */
  #depth = 0
  /** Whether a call was put off for its depth. */
  #isBehind = false

  constructor(queue: Watched) {
    this.#queue = queue
  }

  /** Calls `notifier` now and gives true, or registers it if calls are nested too deeply. */
  call(notifier: () => void): boolean {
    if (this.#depth >= MOST_NESTED) {
      this.registered.add(notifier)
      this.#isBehind = true
      return false
    }
    const errors: unknown[] = []
    this.#run(notifier, errors)
    if (this.#depth === 0 && this.#isBehind) this.#catchUp(errors)
    throwAll(errors)
    return true
  }

  wakeOne(): void {
    if (this.registered.size === 0 || this.#queue.isSuspended()) return
    const [oldest] = this.registered
    this.call(oldest as () => void)
  }

  /** What they throw is thrown after the last. */
  wakeAll(): void {
    const errors: unknown[] = []
    for (const notifier of [...this.registered]) {
      try {
        if (!this.#queue.isSuspended() && this.registered.has(notifier)) this.call(notifier)
      } catch (error) {
        errors.push(error)
      }
    }
    throwAll(errors)
  }

  #run(notifier: () => void, errors: unknown[]): void {
    this.registered.delete(notifier)
    this.#depth++
    try {
      notifier()
    } catch (error) {
      errors.push(error)
    } finally {
      this.#depth--
    }
  }

  #catchUp(errors: unknown[]): void {
    let idleRounds = 0
    while (this.#isBehind) {
      this.#isBehind = false
      if (idleRounds === MOST_IDLE_ROUNDS) {
        errors.push(
          new RangeError('Cannot notify: a notifier keeps calling ready, and pops nothing'),
        )
        return
      }
      const before = this.#queue.progress()
      for (const notifier of [...this.registered]) {
        if (this.#queue.isAvailable() && this.registered.has(notifier)) this.#run(notifier, errors)
      }
      idleRounds = this.#queue.progress() === before ? idleRounds + 1 : 0
    }
  }
}

function throwAll(errors: unknown[]): void {
  if (errors.length > 1) throw new AggregateError(errors, `${errors.length} notifiers threw`)
  if (errors.length > 0) throw errors[0]
}
