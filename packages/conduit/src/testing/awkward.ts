import { Buffer } from 'node:buffer'
import { ByteBuffer, EOF, type Sink, type Source } from '@x/buffer'
import { checkKeys } from '@x/internal'
import { AWKWARD } from '../options.js'

/** How a source or sink misbehaves, within its contract. */
export interface AwkwardOptions {
  /**
   * The most bytes that a call moves: one number, a list to go round (where 0 is an empty call), or
   * `half` of what was asked. Default 1.
   */
  step?: number | readonly number[] | 'half' | undefined
  /** Every call fails, with code `EIO`, once this many bytes have moved. */
  failAfter?: number | undefined
}

/** A sink that keeps what it is given. */
export interface AwkwardSink extends Sink {
  /** A view of all that was written, valid until the next write. */
  readonly bytes: Uint8Array
}

function pace({
  step = 1,
  failAfter = Infinity,
}: AwkwardOptions): (asked: number, moved: number) => number {
  const steps = step === 'half' ? [] : [step].flat()
  let calls = 0
  return (asked, moved) => {
    if (moved >= failAfter)
      throw Object.assign(new Error(`Failed after ${moved} bytes`), { code: 'EIO' })
    return Math.min(steps[calls++ % steps.length] ?? Math.ceil(asked / 2), asked, failAfter - moved)
  }
}

/**
 * A source of `content` that gives it in small pieces, or fails midway.
 *
 * @example
 * ```ts
 * import { awkwardSource } from '@x/conduit/testing'
 *
 * const source = awkwardSource('hello', { step: 2 })
 * console.log(await source.read(new Uint8Array(64))) // => 2
 * ```
 */
export function awkwardSource(content: Uint8Array | string, options: AwkwardOptions = {}): Source {
  checkKeys('awkwardSource', options, AWKWARD)
  const buffer = new ByteBuffer(Buffer.from(content))
  const allow = pace(options)
  return {
    async read(into) {
      const size = allow(into.length, buffer.offset)
      return buffer.readable > 0 ? buffer.takeInto(into.subarray(0, size)) : EOF
    },
  }
}

/**
 * A sink that takes only a part of each write, or fails midway.
 *
 * @example
 * ```ts
 * import { awkwardSink } from '@x/conduit/testing'
 *
 * const sink = awkwardSink({ step: 1 })
 * console.log(await sink.write(Uint8Array.of(1, 2, 3))) // => 1
 * ```
 */
export function awkwardSink(options: AwkwardOptions = {}): AwkwardSink {
  checkKeys('awkwardSink', options, AWKWARD)
  const buffer = new ByteBuffer(0, { maxCapacity: Infinity })
  const allow = pace(options)
  return {
    get bytes() {
      return buffer.peek()
    },
    async write(from) {
      const size = allow(from.length, buffer.readable)
      buffer.append(from.subarray(0, size))
      return size
    },
  }
}
