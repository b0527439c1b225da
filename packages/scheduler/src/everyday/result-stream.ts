// Invariants:
// - Each result has a place in the output. A worker whose result is `concurrency` or more places
//   ahead of the reader waits, so at most twice that many results are held.
// - A cancelled read takes no result. If it stops the work, later reads throw.
// - A durable channel's message is acknowledged once the reader has moved past its result.
// - A failure goes to the reader, else to the parent task, else into a warning.
import { AsyncResource } from 'node:async_hooks'
import { type Claim, type Steps, stoppedEarlier, warnOfFailure } from '@x/internal'
import { CancelledError } from '../errors.js'
import { afterReturn } from '../tasks/after-return.js'
import { wasCutShort } from '../tasks/cancellation.js'
import { currentNode } from '../tasks/context.js'
import { go } from '../tasks/go.js'
import { isCancelled, suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { Task } from '../tasks/task.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import type { MapStreamOptions } from './map-stream.js'
import { checkWork, type MapItems, type MapWork, runWorkers } from './workers.js'

/** The workers of one `mapStream`, and their results that the reader has not taken yet. */
export class ResultStream<T, R> implements Steps<R> {
  readonly #options: MapStreamOptions | undefined
  readonly #concurrency: number
  readonly #ordered: boolean
  /** The task that called `mapStream`. The work runs under it, whoever reads. */
  readonly #owner = currentNode()
  readonly #start: () => Task
  readonly #results = new Map<number, R>()
  /** The claims on the items of those results, and on that of the result which the reader has. */
  readonly #claims = new Map<number, Claim<T>>()
  #givenClaim: Claim<T> | undefined
  /** The workers that wait for the reader, by the place of their result. */
  readonly #heldBack = new Map<number, Waiter<void>>()
  /** Who waits for the work to end. */
  readonly #stoppers = new WaitList<Waiter<void>>()
  #reader: Waiter<void> | undefined
  #task: Task | undefined
  #finished = 0
  #taken = 0
  #workEnded = false
  /** A `for await` whose read is cancelled never comes back, and does not call `return` either. */
  #isLoop = false
  /** No more results are given. */
  #closed = false
  /** Whether the reader that closed it waits for a failure. A cancelled one may not pass it on. */
  #readerListens = false
  /** The error of the latest read, if a cancellation or a time limit cut it short. */
  #interruption: Error | undefined
  /** What the work threw, until the reader has it. `told`: the parent task or a warning has it. */
  #failure: { error: unknown; told: boolean } | undefined
  #unwatchOwner: (() => void) | undefined

  constructor(items: MapItems<T>, work: MapWork<T, R>, options: MapStreamOptions | undefined) {
    this.#options = options
    this.#concurrency = checkWork(items, work, options)
    this.#ordered = options?.ordered ?? true
    const produce = (): Promise<void> => this.#produce(items, work)
    this.#start = AsyncResource.bind(() => go(produce, { name: 'mapStream' }))
  }

  onLoop(): void {
    this.#isLoop = true
  }

  /** By calling this, the reader has moved past the result before. */
  async next(): Promise<IteratorResult<R, undefined>> {
    if (this.#closed) return this.#afterClose()
    this.#interruption = undefined
    try {
      if (this.#givenClaim) await this.#settleGiven('ack')
      throwIfCancelled(this.#options)
      this.#task ??= this.#start()
      while (!this.#results.has(this.#taken) && !this.#workEnded && !this.#closed) {
        await suspend('a result of mapStream', this.#asReader)
      }
      throwIfCancelled(this.#options)
    } catch (error) {
      this.#interruption = error as CancelledError
      if (this.#canGoOn) this.#watchOwner()
      else await this.#stop()
      throw error
    }
    if (this.#closed) return this.#afterClose()
    if (this.#results.has(this.#taken)) return { done: false, value: this.#take() }
    const failure = this.#failure
    // The reader may take a time limit within the work for its own, and read on.
    if (wasCutShort(failure?.error)) this.#interruption = failure?.error as Error
    await this.#stop()
    if (failure) throw failure.error
    return { done: true, value: undefined }
  }

  async leave(): Promise<void> {
    // JavaScript leaves a loop alike for `break` and for a throw, so this has to assume the throw.
    const verdict = isCancelled(this.#options) ? 'release' : 'retry'
    await Promise.all([this.#settleGiven(verdict), this.#close()])
    // A loop that a cancellation ends drops what this throws.
    if (isCancelled(this.#options)) this.#warnOfFailure()
    this.#throwFailure()
  }

  readonly #asReader = (waiter: Waiter<void>): void => {
    this.#reader = waiter
  }

  /** Whether the work may outlast a cancelled read: somebody is left to stop it. */
  get #canGoOn(): boolean {
    if (this.#isLoop || this.#task?.cancelRequested || this.#options?.signal?.aborted) return false
    const owner = this.#owner
    return owner === undefined || (owner.phase === 'running' && !owner.cancelRequested)
  }

  #afterClose(): IteratorResult<R, undefined> {
    if (!this.#interruption) return { done: true, value: undefined }
    throwIfCancelled(this.#options)
    throw stoppedEarlier('mapStream', this.#interruption)
  }

  #take(): R {
    const place = this.#taken++
    const result = this.#results.get(place) as R
    this.#results.delete(place)
    this.#givenClaim = this.#claims.get(place)
    this.#claims.delete(place)
    this.#heldBack.get(place + this.#concurrency)?.resume()
    this.#heldBack.delete(place + this.#concurrency)
    return result
  }

  #settleGiven(verdict: 'ack' | 'retry' | 'release'): Promise<void> | undefined {
    const claim = this.#givenClaim
    this.#givenClaim = undefined
    return claim?.settle(verdict)
  }

  /** Hands back the items whose results the reader will not get. If that fails, they come back later. */
  async #releaseUnread(): Promise<void> {
    const claims = [...this.#claims.values()]
    this.#claims.clear()
    await Promise.allSettled(claims.map((claim) => claim.settle('release')))
  }

  async #produce(items: MapItems<T>, work: MapWork<T, R>): Promise<void> {
    const workAndPlace = async (item: T, index: number, claim?: Claim<T>): Promise<void> => {
      const result = await work(item, index)
      const place = this.#ordered ? index : this.#finished++
      this.#results.set(place, result)
      if (claim) this.#claims.set(place, claim)
      if (place === this.#taken) this.#reader?.resume()
      if (place < this.#taken + this.#concurrency) return
      await suspend('the reader of mapStream', (waiter) => void this.#heldBack.set(place, waiter))
    }
    try {
      await runWorkers('mapStream', items, workAndPlace, this.#options)
    } catch (error) {
      // Cancelled from above, the reader may never ask. Then the failure goes to the parent task.
      const told = isCancelled() && !this.#readerListens
      this.#failure = { error, told }
      if (isCancelled() && this.#claims.size > 0) await this.#releaseUnread()
      if (told) throw error
      if (!this.#closed && !(error instanceof CancelledError)) this.#watchOwner()
    } finally {
      this.#workEnded = true
      if (!this.#failure) this.#unwatchOwner?.()
      this.#reader?.resume()
      for (const waiter of this.#stoppers.drain()) waiter.resume()
    }
  }

  /** A reader that gives up without `return` must not hold up the owner, nor hide a failure. */
  #watchOwner(): void {
    if (this.#owner === undefined) return
    this.#unwatchOwner ??= afterReturn(this.#owner, () => {
      if (this.#interruption || this.#owner?.cancelRequested) this.#warnOfFailure()
      if (!this.#interruption) return
      this.#closed = true
      this.#task?.cancel('the reader gave up')
    })
  }

  /** For a read: a failure takes the place of whatever the read would give. */
  async #stop(): Promise<void> {
    await this.#close()
    this.#throwFailure()
  }

  /** Cancels the work, and waits for its end. */
  async #close(): Promise<void> {
    this.#closed = true
    this.#readerListens = !isCancelled()
    this.#unwatchOwner?.()
    this.#task?.cancel('the loop was left')
    while (this.#task && !this.#workEnded) {
      await suspend('the workers to stop', (waiter) => this.#stoppers.add(waiter), {
        shielded: true,
      })
    }
    this.#results.clear()
    if (this.#claims.size > 0) await this.#releaseUnread()
  }

  #throwFailure(): void {
    const failure = this.#failure
    this.#failure = undefined
    if (failure && !(failure.error instanceof CancelledError)) throw failure.error
  }

  #warnOfFailure(): void {
    const failure = this.#failure
    if (!failure || failure.told || failure.error instanceof CancelledError) return
    failure.told = true
    warnOfFailure(failure.error)
  }
}
