// How a conduit ends. One rule: a flush or a close that resolves has passed on every byte that a
// write took, and has flushed what lies below. Otherwise it rejects.
//
//   open ──closeWrite──> ending ──> ended ──close──> closed
//     └───────────────────┴──abort, or a close that fails──> aborted
import type { IoOptions } from '@x/buffer'
import { CancelledError, Mutex } from '@x/scheduler'
import { ConduitClosedError, IoError } from './errors.js'
import { withGrace } from './grace.js'

type State = 'open' | 'ending' | 'ended' | 'closed' | 'aborted'

/** The work behind the states. */
export interface Steps {
  /** Passes on all that the filters and the conduit hold. */
  flush(options: IoOptions | undefined): Promise<void>
  /** Writes the trailers, flushes, and ends the output. Called again, it goes on. */
  end(options: IoOptions | undefined): Promise<void>
  /** Whether freeing it now would drop output. */
  holdsOutput(): boolean
  /** Frees the handle, which ends every wait, and gives what that threw. */
  free(): Promise<unknown[]>
}

export class LifeCycle {
  /** The last failure that a caller has been thrown, or has asked for with `abort`. */
  knownFailure: unknown
  readonly #name: string
  readonly #steps: Steps
  /** Held by the write, flush or ending that is under way. */
  readonly #turns: Mutex
  /** `closeWrite` and `#free` move it on. A conduit with no output begins as `ended`. */
  #state: State
  /** The opener and the shares that have not let go. `abort` lets go for all of them. */
  #owners = 1
  /** In the state `aborted`: why output was dropped, if any was. */
  #loss: { error: unknown } | undefined

  constructor(name: string, writable: boolean, steps: Steps) {
    this.#name = name
    this.#steps = steps
    this.#turns = new Mutex({ name })
    this.#state = writable ? 'open' : 'ended'
  }

  get closed(): boolean {
    return this.#state === 'closed' || this.#state === 'aborted'
  }

  /** Whether all the output, with its trailers, has been passed on. */
  get complete(): boolean {
    return this.#state === 'ended' || this.#state === 'closed'
  }

  /** Whether a write, a flush or the ending of the output is under way. */
  get busy(): boolean {
    return this.#turns.locked
  }

  get canWriteNow(): boolean {
    return this.#state === 'open' && !this.busy
  }

  /** Runs a write in its turn. */
  write<T>(options: IoOptions | undefined, act: () => Promise<T>): Promise<T> {
    return this.#inTurn(options, () => {
      if (this.#state === 'open') return act()
      throw new ConduitClosedError('write', `the output of ${this.#name}`)
    })
  }

  flush(options: IoOptions | undefined): Promise<void> {
    return this.#passOn(options, () => this.#steps.flush(options))
  }

  closeWrite(options: IoOptions | undefined): Promise<void> {
    return this.#passOn(options, async () => {
      this.#state = 'ending'
      await this.#steps.end(options)
      if (!this.closed) this.#state = 'ended'
    })
  }

  /** Adds an owner, if it is still open. */
  addOwner(): boolean {
    if (this.#owners === 0) return false
    this.#owners++
    return true
  }

  /** The way for one owner to let go. Once that has settled, calling it again does nothing. */
  releaser(): (options?: IoOptions) => Promise<void> {
    let release: Promise<void> | undefined
    return (options) => {
      release ??= this.#release(options).finally(() => {
        release = Promise.resolve()
      })
      return release
    }
  }

  /** Closes for a disposal. A second throw of a known failure would only hide the first. */
  async dispose(close: () => Promise<void>): Promise<void> {
    const known = this.knownFailure
    try {
      await close()
    } catch (error) {
      if (known === undefined || error !== known) throw error
    }
  }

  async abort(): Promise<void> {
    this.#owners = 0
    if (this.closed) return
    if (!this.complete && this.#steps.holdsOutput()) {
      this.knownFailure = new IoError(
        'finish writing',
        this.#name,
        'ECANCELED',
        'it was aborted with output unwritten',
      )
      this.#loss = { error: this.knownFailure }
    }
    this.#throwAny(await this.#free())
  }

  async #release(options: IoOptions | undefined): Promise<void> {
    const isLast = this.#owners === 1
    if (this.#owners > 0) this.#owners--
    if (!isLast) return await withGrace(() => this.flush(options))
    const errors: unknown[] = []
    try {
      if (!this.complete) await withGrace(() => this.closeWrite(options))
    } catch (error) {
      this.#loss ??= { error }
      errors.push(this.#loss.error)
    }
    if (!this.closed) errors.push(...(await this.#free()))
    this.#throwAny(errors)
  }

  #free(): Promise<unknown[]> {
    this.#state = this.complete ? 'closed' : 'aborted'
    return this.#steps.free()
  }

  #throwAny(errors: unknown[]): void {
    if (errors.length > 1) throw new AggregateError(errors, `Cannot close ${this.#name} cleanly`)
    if (errors.length > 0) throw errors[0]
  }

  async #passOn(options: IoOptions | undefined, act: () => Promise<void>): Promise<void> {
    const isOver = (): boolean => this.complete || this.closed
    if (!isOver()) await this.#inTurn(options, async () => isOver() || act())
    if (this.#loss) throw this.#loss.error
  }

  #inTurn<T>(options: IoOptions | undefined, act: () => Promise<T>): Promise<T> {
    const inTurn = async (): Promise<T> => {
      await this.#turns.lock(options)
      try {
        return await act()
      } catch (error) {
        if (!(error instanceof CancelledError)) this.knownFailure = error
        throw error
      } finally {
        this.#turns.unlock()
      }
    }
    return options?.closing ? withGrace(inTurn) : inTurn()
  }
}
