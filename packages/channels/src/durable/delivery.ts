import { inspect } from 'node:util'
import { checkKeys, checkWait, handOn, summary } from '@x/internal'
import { CancelledError, isCancelled, type WaitOptions } from '@x/scheduler'
import { RETRY_DELIVERY } from '../options.js'
import { checkDelay } from './delay.js'
import { givenUp, neverAcknowledged } from './reasons.js'
import type { Delivery, RetryDeliveryOptions, Verdict } from './types.js'

/** One delivery of a message, as its store knows it. */
export interface Hold {
  readonly id: string
  readonly attempt: number
  /** A copy, which the codec may keep. */
  readonly bytes: Uint8Array
  /**
   * Set if a `Delivery` stands for it. The store tells it when the hold ends without a verdict: at
   * a disconnect, or when the message has gone to another consumer.
   */
  holder: { lose(why: string): void } | undefined
}

/** What a delivery needs of its store. `DurableReceiver` describes each member. */
export interface Verdicts<H> {
  readonly maxDeliveries: number
  settle(verdict: Verdict, holds: H[], options?: WaitOptions): Promise<void>
  postpone(hold: H, delay: number, options?: WaitOptions): Promise<void>
  bury(hold: H, reason: string, options?: WaitOptions): Promise<void>
}

/** Work that was cancelled says nothing against its message. */
export const giveUp = (): Verdict => (isCancelled() ? 'release' : 'retry')

const HAS_VERDICT = 'the delivery has its verdict'

/** Its verdicts are functions of its own, so that they can be passed on without it. */
export class Claimed<T, H extends Hold = Hold> implements Delivery<T> {
  readonly value: T
  readonly id: string
  readonly attempt: number
  readonly ack: Delivery<T>['ack']
  readonly retry: Delivery<T>['retry']
  readonly release: Delivery<T>['release']
  readonly #hold: H
  readonly #store: Verdicts<H>
  /** Why the message is no longer this consumer's. */
  #ended: string | undefined
  /** Made on demand, since it costs more than all the rest. */
  #controller: AbortController | undefined
  #onLost: ((why: string) => void) | undefined

  constructor(value: T, hold: H, store: Verdicts<H>) {
    this.value = value
    this.id = hold.id
    this.attempt = hold.attempt
    this.#hold = hold
    this.#store = store
    hold.holder = this
    this.ack = (options) => this.#settle('ack', checkWait('Delivery.ack', options))
    this.retry = (options) => (options ? this.#retry(options) : this.#settle('retry', undefined))
    this.release = (options) => this.#settle('release', checkWait('Delivery.release', options))
  }

  get bury(): Delivery<T>['bury'] {
    return (error, options) =>
      this.#bury(givenUp(this.attempt, error), checkWait('Delivery.bury', options))
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController()
    if (this.#ended !== undefined) this.#controller.abort(new CancelledError(this.#ended))
    return this.#controller.signal
  }

  /** Whether it has a verdict, or was lost. */
  get isOver(): boolean {
    return this.#ended !== undefined
  }

  whenLost(listener: ((why: string) => void) | undefined): void {
    this.#onLost = listener
  }

  lose(why: string): void {
    if (this.#ended !== undefined) return
    this.#end(why)
    this.#onLost?.(why)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this[giveUp()]()
  }

  #settle(verdict: Verdict, options: WaitOptions | undefined): Promise<void> {
    const stored = this.#store.settle(verdict, [this.#hold], options)
    this.#end(HAS_VERDICT)
    return stored
  }

  #bury(reason: string, options: WaitOptions | undefined): Promise<void> {
    const stored = this.#store.bury(this.#hold, reason, options)
    this.#end(HAS_VERDICT)
    return stored
  }

  async #retry(options: RetryDeliveryOptions): Promise<void> {
    checkKeys('Delivery.retry', options, RETRY_DELIVERY)
    const { error } = options
    const delay = checkDelay(options.delay)
    const waitOptions = handOn(options)
    if (this.attempt >= this.#store.maxDeliveries && (delay > 0 || error !== undefined)) {
      return await this.#bury(neverAcknowledged(this.attempt, error), waitOptions)
    }
    if (delay === 0) return await this.#settle('retry', waitOptions)
    // A store that cannot delay leaves the message held, so that it can get another verdict.
    await this.#store.postpone(this.#hold, delay, waitOptions)
    this.#end(HAS_VERDICT)
  }

  #end(why: string): void {
    this.#ended ??= why
    this.#controller?.abort(new CancelledError(why))
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Delivery', { id: this.id, attempt: this.attempt, value: this.value })
  }
}
