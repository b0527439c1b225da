import { inspect } from 'node:util'
import { refuse, summary, warnOfIgnored } from '@x/internal'
import { checkLength } from './check.js'

/**
 * The mean of the latest values. A value that has left the window leaves no trace in it.
 *
 * @example
 * ```ts
 * import { SlidingAverage } from '@x/containers'
 *
 * const latency = new SlidingAverage(2)
 * for (const ms of [100, 10, 20]) latency.push(ms)
 * console.log(latency.average) // => 15
 * ```
 */
export class SlidingAverage {
  // A running sum that subtracts would keep the rounding errors, or the NaN, of values long gone.
  // So slots below `next` hold this lap's values, which `fresh` sums, and each slot from `next` on
  // holds the sum of the previous lap's values from there to the end.
  readonly #slots: Float64Array
  #next = 0
  #fresh = 0
  #length = 0
  #last = 0

  constructor(windowSize: number) {
    this.#slots = new Float64Array(checkLength('windowSize', windowSize, 1))
  }

  /** The number of values in the window. */
  get length(): number {
    return this.#length
  }

  /** The mean over the filled slots; 0 before the first push. */
  get average(): number {
    return this.#length && (this.#fresh + (this.#slots[this.#next] as number)) / this.#length
  }

  /** The latest value; 0 before the first push. */
  get last(): number {
    return this.#last
  }

  /** Adds a value in amortised constant time, and gives the new average. */
  push(value: number): number {
    if (typeof value !== 'number') refuse('A value', 'a number', value)
    const slots = this.#slots
    slots[this.#next++] = this.#last = value
    this.#fresh += value
    this.#length = Math.max(this.#length, this.#next)
    if (this.#next === slots.length) {
      for (let i = slots.length - 1, sum = 0; i >= 0; i--) {
        sum += slots[i] as number
        slots[i] = sum
      }
      this.#next = this.#fresh = 0
    }
    return this.average
  }

  /** Empties the window. */
  clear(): void {
    this.#slots.fill(0)
    this.#next = this.#fresh = this.#length = this.#last = 0
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('SlidingAverage', { length: this.length, average: this.average })
  }
}

function checkPeriod(name: string, value: number): number {
  if (Number.isFinite(value) && value > 0) return value
  if (typeof value !== 'number') refuse(name, 'a number', value)
  throw new RangeError(`${name} must be more than 0 milliseconds, got ${value}`)
}

/**
 * A sliding rate: `add` as things happen, and `push` once in every period.
 *
 * @example
 * ```ts
 * import { SlidingAverageTime } from '@x/containers'
 *
 * const rate = new SlidingAverageTime(100, 50) // Call push every 50 ms.
 * rate.add(2)
 * console.log(rate.push()) // => 40
 * ```
 */
export class SlidingAverageTime {
  /** What was added since the last push, unscaled. */
  current = 0
  readonly #window: SlidingAverage
  #resolution: number
  #outputResolution: number

  /**
   * @param windowSize The number of periods to average over.
   * @param resolution The milliseconds between two pushes.
   * @param outputResolution The milliseconds that results refer to: 1,000 gives a rate per second.
   */
  constructor(windowSize: number, resolution: number, outputResolution = 1000) {
    this.#window = new SlidingAverage(windowSize)
    this.#outputResolution = checkPeriod('outputResolution', outputResolution)
    this.#resolution = checkPeriod('resolution', resolution)
  }

  /** The milliseconds between two pushes. A change also applies to the periods in the window. */
  get resolution(): number {
    return this.#resolution
  }

  set resolution(ms: number) {
    this.#resolution = checkPeriod('resolution', ms)
  }

  /** The milliseconds that `average` and `last` refer to. */
  get outputResolution(): number {
    return this.#outputResolution
  }

  set outputResolution(ms: number) {
    this.#outputResolution = checkPeriod('outputResolution', ms)
  }

  get #scale(): number {
    return this.#outputResolution / this.#resolution
  }

  /** The mean rate over the finished periods. */
  get average(): number {
    return this.#window.average * this.#scale
  }

  /** The rate in the last finished period. */
  get last(): number {
    return this.#window.last * this.#scale
  }

  /** Counts `amount`, by default 1, in the current period. */
  add(amount = 1): void {
    if (typeof amount !== 'number') refuse('An amount', 'a number', amount)
    this.current += amount
  }

  /** Finishes the period, and gives the new average. */
  push(): number
  push(amount?: unknown): number {
    if (typeof amount === 'number') {
      warnOfIgnored('SlidingAverageTime.push', 'It only ends a period. Count with add(amount).')
    }
    this.#window.push(this.current)
    this.current = 0
    return this.average
  }

  /** Empties the window, and sets `current` to 0. */
  clear(): void {
    this.#window.clear()
    this.current = 0
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('SlidingAverageTime', {
      current: this.current,
      last: this.last,
      average: this.average,
    })
  }
}
