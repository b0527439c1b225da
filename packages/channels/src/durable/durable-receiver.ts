import type { MessageCodec } from '@x/containers'
import {
  CLAIMS,
  type Claim,
  checkCount,
  checkKeys,
  checkWait,
  type HasClaims,
  warnOfFailure,
} from '@x/internal'
import { isCancelled, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { iterator, untilClosed } from '../iterate.js'
import { batchTaker } from '../linger.js'
import { BATCHES } from '../options.js'
import type { BatchOptions, Receiver } from '../types.js'
import { LETTERS_FROM } from './channel-command.js'
import { Claimed, giveUp, type Hold, type Verdicts } from './delivery.js'
import { Outages } from './outages.js'
import type { Quarantine } from './quarantine.js'
import { checkCaller, checkTask, warnOfReadAhead } from './read-ahead.js'
import type { DeadLetter, Delivery, Verdict, WorkOptions } from './types.js'
import { readWorkPlan } from './work-plan.js'
import { Worker } from './worker.js'

const MOST_PER_CLAIM = 1000

interface Decoded<T, H> {
  readonly value: T
  readonly hold: H
}

type Loop<V> = AsyncIterableIterator<V> & HasClaims<V>

const holdsOf = <H>(taken: Decoded<unknown, H>[]): H[] => taken.map(({ hold }) => hold)
const valuesOf = <T>(taken: Decoded<T, unknown>[]): T[] => taken.map(({ value }) => value)

/**
 * The deliveries and loops of a durable channel. Disk and Redis share them, so that their rules
 * cannot drift apart. A store supplies only the few abstract operations.
 */
export abstract class DurableReceiver<T, H extends Hold> implements Receiver<T> {
  protected readonly codec: MessageCodec<T>
  /** The store asks it before it hands a message out, and tells it of each hold. */
  protected abstract readonly quarantine: Quarantine
  /** A store that keeps trying by itself tells this when it begins to, and when it is served again. */
  protected readonly outages = new Outages()
  readonly #verdicts: Verdicts<H>

  constructor(codec: MessageCodec<T>, maxDeliveries: number) {
    this.codec = codec
    this.#verdicts = {
      maxDeliveries,
      settle: (verdict, holds, options) => this.settle(verdict, holds, options),
      postpone: (hold, delay, options) => this.postpone(hold, delay, options),
      bury: (hold, reason, options) => this.bury(hold, reason, options),
    }
  }

  /**
   * Acknowledges `done`, even when cancelled, then waits for messages and holds up to `max`. One
   * that has failed before comes alone, so that it cannot sink a whole batch. Throws at the end.
   */
  protected abstract take(max: number, done: H[], options?: WaitOptions): Promise<H[]>
  /** Ends those of the holds that have not ended yet. */
  protected abstract settle(verdict: Verdict, holds: H[], options?: WaitOptions): Promise<void>
  /**
   * Ends a hold that has not ended yet, with its attempt counted. The message keeps its id, and comes
   * again after `delay`. If the delay cannot be stored, this throws and the message is still held.
   */
  protected abstract postpone(hold: H, delay: number, options?: WaitOptions): Promise<void>
  /** Makes a message that is still held a dead letter. If that fails, the store meets it again. */
  protected abstract bury(hold: H, reason: string, options?: WaitOptions): Promise<void>
  /** Whether a call that failed this way may succeed later, with nothing changed in the program. */
  protected abstract isPassing(error: unknown): boolean
  /** The oldest dead letters after the first `skip`. */
  abstract [LETTERS_FROM](skip: number, max: number): Promise<DeadLetter[]>

  async work(
    handler: (value: T, delivery: Delivery<T>) => unknown,
    options?: WorkOptions<T>,
  ): Promise<void> {
    const source = {
      maxDeliveries: this.#verdicts.maxDeliveries,
      outages: this.outages,
      claimMany: (max: number, own: WaitOptions) =>
        this.#takeDecoded(max, [], own).then(this.#allClaimed),
      isPassing: (error: unknown) => this.isPassing(error),
    }
    await new Worker(source, readWorkPlan(handler, options)).run()
  }

  /**
   * Acknowledges what `receive` is about to return. An acknowledgement that fails may take effect
   * all the same, so this throws only in a store that knows that the messages will come again.
   */
  protected consume(holds: H[], options?: WaitOptions): Promise<void> {
    return this.settle('ack', holds, options).catch(warnOfFailure)
  }

  claim(options?: WaitOptions): Promise<Delivery<T>> {
    options = checkWait('DurableChannel.claim', options)
    return this.#takeDecoded(1, undefined, options).then(this.#firstClaimed)
  }

  readonly #firstClaimed = (taken: Decoded<T, H>[]): Claimed<T, H> => {
    const { value, hold } = taken[0] as Decoded<T, H>
    return new Claimed(value, hold, this.#verdicts)
  }

  async claimMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]> {
    options = checkWait('DurableChannel.claimMany', options)
    return this.#allClaimed(await this.#takeDecoded(max, undefined, options))
  }

  readonly #allClaimed = (taken: Decoded<T, H>[]): Claimed<T, H>[] =>
    taken.map(({ value, hold }) => new Claimed(value, hold, this.#verdicts))

  async receive(options?: WaitOptions): Promise<T> {
    return (await this.receiveMany(1, checkWait('DurableChannel.receive', options)))[0] as T
  }

  async receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    options = checkWait('DurableChannel.receiveMany', options)
    const taken = await this.#takeDecoded(max, undefined, options)
    await this.consume(holdsOf(taken), options)
    return valuesOf(taken)
  }

  values(options?: WaitOptions): AsyncIterableIterator<T> {
    checkWait('DurableChannel.values', options)
    return this.#loop(1, ([first]) => first?.value as T, { signal: options?.signal })
  }

  batches(max: number, options?: BatchOptions): AsyncIterableIterator<T[]> {
    checkKeys('DurableChannel.batches', options, BATCHES)
    return this.#loop(max, valuesOf, options)
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    checkCaller(this[Symbol.asyncIterator])
    return this.values()
  }

  /**
   * `forEach` and its kin find this under a global symbol. So they acknowledge when the work is done,
   * and @x/scheduler needs no dependency on this package.
   */
  [CLAIMS](): AsyncIterator<Claim<T>> {
    return (this.values() as Loop<T>)[CLAIMS]()
  }

  #loop<V>(
    max: number,
    pick: (taken: Decoded<T, H>[]) => V,
    options: BatchOptions | undefined,
  ): Loop<V> {
    /** What the loop has given last. Asking for more acknowledges it. */
    let current: H[] = []
    let state: 'new' | 'asking' | 'given' = 'new'
    const nextBatch = batchTaker(
      max,
      options,
      (most, own) => this.#takeDecoded(most, current.splice(0), own),
      (most, own) => this.#takeDecoded(most, [], own),
    )
    const next = async (own: WaitOptions): Promise<V> => {
      if (state === 'new') checkTask()
      else if (state === 'asking') warnOfReadAhead('Code that shares one iterator')
      state = 'asking'
      try {
        const taken = await nextBatch(own)
        current = current.length === 0 ? holdsOf(taken) : [...current, ...holdsOf(taken)]
        if (own.signal?.aborted || (options?.linger && isCancelled())) {
          await this.settle('release', current.splice(0))
          throwIfCancelled(own)
        }
        return pick(taken)
      } finally {
        state = 'given'
      }
    }
    // JavaScript leaves a loop alike for `break` and for a throw, so this has to assume the throw.
    const values = untilClosed(next, options, () => this.settle(giveUp(), current.splice(0)))
    const toClaim = (step: IteratorResult<V>): IteratorResult<Claim<V>> => {
      if (step.done) return step
      const holds = current.splice(0)
      return { value: { value: step.value, settle: (verdict) => this.settle(verdict, holds) } }
    }
    const loop: Loop<V> = {
      ...values,
      [Symbol.asyncIterator]() {
        checkCaller(loop[Symbol.asyncIterator])
        return this
      },
      [CLAIMS]: () =>
        iterator(
          () => values.next().then(toClaim),
          () => values.return?.(),
        ),
    }
    return loop
  }

  /** @param done What a loop has finished with. A call such as `claim` has none. */
  async #takeDecoded(
    max: number,
    done: H[] | undefined,
    options?: WaitOptions,
  ): Promise<Decoded<T, H>[]> {
    const most = Math.min(checkCount('max', max, 1), MOST_PER_CLAIM)
    const taken: Decoded<T, H>[] = []
    this.quarantine.takeBegan(done === undefined)
    try {
      for (let acks = done ?? []; taken.length === 0; acks = []) {
        const burials: Promise<unknown>[] = []
        for (const hold of await this.take(most, acks, options)) {
          try {
            taken.push({ value: this.codec.decode(hold.bytes), hold })
          } catch (error) {
            const cause = error instanceof Error ? error.message : error
            burials.push(this.bury(hold, `It cannot be decoded: ${cause}`))
          }
        }
        if (burials.length > 0) await Promise.allSettled(burials)
      }
      return taken
    } finally {
      this.quarantine.takeEnded(done === undefined)
    }
  }
}
