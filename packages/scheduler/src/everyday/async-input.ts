import { CancelledError } from '../errors.js'
import { abortable } from './abortable.js'

/** The iterator of a web stream would put its `return` behind a read that may never end. */
function readerOf<T>(stream: ReadableStream<T>): AsyncIterator<T> {
  const reader = stream.getReader()
  return {
    async next() {
      try {
        const step = await reader.read()
        if (step.done) reader.releaseLock()
        return step as IteratorResult<T>
      } catch (error) {
        reader.releaseLock()
        throw error
      }
    },
    async return() {
      await reader.cancel().finally(() => reader.releaseLock())
      return { done: true, value: undefined }
    },
  }
}

/** Pulls from an async iterable, one item at a time, in waits that cancellation ends. */
export class AsyncInput<T> {
  readonly #items: AsyncIterable<T>
  readonly #iterator: AsyncIterator<T>
  /** The pull that is under way, or that a cancellation left behind. */
  #pull: Promise<IteratorResult<T>> | undefined
  #ended = false

  constructor(items: AsyncIterable<T>) {
    this.#items = items
    this.#iterator =
      'getReader' in items ? readerOf(items as ReadableStream<T>) : items[Symbol.asyncIterator]()
  }

  async next(): Promise<IteratorResult<T>> {
    this.#pull = Promise.resolve(this.#iterator.next())
    try {
      const step = await abortable(this.#pull)
      this.#pull = undefined
      this.#ended = step.done === true
      return step
    } catch (error) {
      this.#ended = !(error instanceof CancelledError)
      throw error
    }
  }

  /** Tells an input that has not ended that no more is wanted. Throws what its clean-up throws. */
  async close(): Promise<void> {
    if (this.#ended) return
    let failure: { error: unknown } | undefined
    if (this.#pull) {
      this.#pull.catch((error: unknown) => {
        if (!(error instanceof CancelledError)) failure = { error }
      })
      // The iterator of a Node stream also puts `return` behind the read.
      const stream = this.#items as { pipe?: unknown; destroy?(error: Error): void }
      if (stream.pipe) stream.destroy?.(new CancelledError('no more items are wanted'))
    }
    await this.#iterator.return?.()
    if (failure) throw failure.error
  }
}
