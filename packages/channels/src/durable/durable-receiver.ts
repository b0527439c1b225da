import { inspect } from 'node:util'
import type { MessageCodec } from '@x/containers'
import {
  CLAIMS,
  type Claim,
  checkCount,
  checkKeys,
  checkWait,
  type HasClaims,
  summary,
  warnOfFailure,
} from '@x/internal'
import { isCancelled, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import { iterator, untilClosed } from '../iterate.js'
import { batchTaker } from '../linger.js'
import { BATCHES } from '../options.js'
import type { BatchOptions, Receiver } from '../types.js'
import type { Quarantine } from './quarantine.js'
import { checkCaller, checkTask, warnOfReadAhead } from './read-ahead.js'
import type { Delivery, Verdict } from './types.js'

const MOST_PER_CLAIM = 1000

/** One delivery of a message, as its store knows it. */
export interface Hold {
  readonly id: string
  readonly attempt: number
  /** A copy, which the codec may keep. */
  readonly bytes: Uint8Array
}

interface Decoded<T, H> {
  readonly value: T
  readonly hold: H
}

type Loop<V> = AsyncIterableIterator<V> & HasClaims<V>

const holdsOf = <H>(taken: Decoded<unknown, H>[]): H[] => taken.map(({ hold }) => hold)
const valuesOf = <T>(taken: Decoded<T, unknown>[]): T[] => taken.map(({ value }) => value)

/** Work that was cancelled says nothing against its message. */
const giveUp = (): Verdict => (isCancelled() ? 'release' : 'retry')

type Settle<H> = (verdict: Verdict, holds: H[], options?: WaitOptions) => Promise<void>

/** Its three verdicts are functions of its own, so that they can be passed on without it. */
class Claimed<T, H extends Hold> implements Delivery<T> {
  readonly value: T
  readonly id: string
  readonly attempt: number
  readonly ack: Delivery<T>['ack']
  readonly retry: Delivery<T>['retry']
  readonly release: Delivery<T>['release']

  constructor(value: T, hold: H, settle: Settle<H>) {
    this.value = value
    this.id = hold.id
    this.attempt = hold.attempt
    this.ack = (options) => settle('ack', [hold], checkWait('Delivery.ack', options))
    this.retry = (options) => settle('retry', [hold], checkWait('Delivery.retry', options))
    this.release = (options) => settle('release', [hold], checkWait('Delivery.release', options))
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this[giveUp()]()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Delivery', { id: this.id, attempt: this.attempt, value: this.value })
  }
}

/** Why a message that keeps coming back is a dead letter. */
export const neverAcknowledged = (deliveries: number): string =>
  `It was delivered ${deliveries} times and never acknowledged`

/** The deliveries and loops of a durable channel, over the three operations of its store. */
export abstract class DurableReceiver<T, H extends Hold> implements Receiver<T> {
  protected readonly codec: MessageCodec<T>
  /** The store asks it before it hands a message out, and tells it of each hold. */
  protected abstract readonly quarantine: Quarantine
  readonly #settle: Settle<H> = (verdict, holds, options) => this.settle(verdict, holds, options)

  constructor(codec: MessageCodec<T>) {
    this.codec = codec
  }

  /**
   * Acknowledges `done`, even when cancelled, then waits for messages and holds up to `max`. One
   * that has failed before comes alone, so that it cannot sink a whole batch. Throws at the end.
   */
  protected abstract take(max: number, done: H[], options?: WaitOptions): Promise<H[]>
  /** Ends those of the holds that have not ended yet. */
  protected abstract settle(verdict: Verdict, holds: H[], options?: WaitOptions): Promise<void>
  /** Makes it a dead letter. If that fails, the store meets the message again. */
  protected abstract bury(hold: H, reason: string): Promise<unknown>

  /**
   * Acknowledges what `receive` is about to return. An acknowledgement that fails may take effect
   * all the same, so this throws only in a store that knows that the messages will come again.
   */
  protected consume(holds: H[], options?: WaitOptions): Promise<void> {
    return this.settle('ack', holds, options).catch(warnOfFailure)
  }

  claim(options?: WaitOptions): Promise<Delivery<T>> {
    options = checkWait('DurableChannel.claim', options)
    return this.#takeDecoded(1, undefined, options).then((taken) => {
      const { value, hold } = taken[0] as Decoded<T, H>
      return new Claimed(value, hold, this.#settle)
    })
  }

  async claimMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]> {
    options = checkWait('DurableChannel.claimMany', options)
    const taken = await this.#takeDecoded(max, undefined, options)
    return taken.map(({ value, hold }) => new Claimed(value, hold, this.#settle))
  }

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
