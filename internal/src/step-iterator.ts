// A native async generator is wrong around a wait, in two ways. Once a wait in it is cancelled it
// says `done` for ever, and its `return` queues behind a `next` that may never end.

/** What a `StepIterator` goes through. */
export interface Steps<T> {
  /** Called one at a time, and also after it has thrown. */
  next(): Promise<IteratorResult<T, undefined>>
  /** Called once, when the iterator is left. It must end a `next` that waits. */
  leave(): unknown
  /** Called when a `for await` or the like takes the iterator. */
  onLoop?(): void
}

/** Has the methods of an async generator, and like one it answers calls of `next` in order. */
export class StepIterator<T> implements AsyncGenerator<T, void> {
  readonly #steps: Steps<T>
  /** The calls of `next` that have not settled, and the newest of them. */
  #calls = 0
  #newest: Promise<unknown> | undefined
  /** Set once the iterator has given its end, or was left. */
  #over = false

  constructor(steps: Steps<T>) {
    this.#steps = steps
  }

  next(): Promise<IteratorResult<T, void>> {
    const step = this.#nextAfter(this.#newest)
    if (this.#calls > 0) this.#newest = step
    return step
  }

  async return(value?: void | PromiseLike<void>): Promise<IteratorResult<T, void>> {
    const wasOver = this.#over
    this.#over = true
    if (!wasOver) await this.#steps.leave()
    await this.#newest?.catch(() => {})
    return { done: true, value: await value }
  }

  async throw(error: unknown): Promise<IteratorResult<T, void>> {
    await this.return()
    throw error
  }

  [Symbol.asyncIterator](): this {
    this.#steps.onLoop?.()
    return this
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return()
  }

  async #nextAfter(earlier: Promise<unknown> | undefined): Promise<IteratorResult<T, void>> {
    this.#calls++
    try {
      if (earlier) await earlier.catch(() => {})
      if (this.#over) return { done: true, value: undefined }
      const step = await this.#steps.next()
      if (step.done) this.#over = true
      return step
    } finally {
      if (--this.#calls === 0) this.#newest = undefined
    }
  }
}

/**
 * Iterates until `read` gives `undefined`. Its signal aborts with the caller's, and when the
 * iterator is left. A read that is cancelled must have taken nothing, since the next one goes on.
 */
export function readUntilEnd<T>(
  read: (options: { signal: AbortSignal }) => Promise<T | undefined>,
  signal?: AbortSignal,
): AsyncGenerator<T, void> {
  const left = new AbortController()
  let options: { signal: AbortSignal } | undefined
  const next = async (): Promise<IteratorResult<T, undefined>> => {
    options ??= { signal: signal ? AbortSignal.any([signal, left.signal]) : left.signal }
    try {
      const value = await read(options)
      if (value !== undefined) return { done: false, value }
    } catch (error) {
      if (!left.signal.aborted || (error as Error | undefined)?.name !== 'AbortError') throw error
    }
    return { done: true, value: undefined }
  }
  return new StepIterator({ next, leave: () => left.abort() })
}

/** What an iterator throws in place of an end, once a cancelled read has made it stop its work. */
export function stoppedEarlier(what: string, cause: unknown): TypeError {
  return new TypeError(`Cannot read on: ${what} was stopped when an earlier read was cut short`, {
    cause,
  })
}
