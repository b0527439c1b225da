import { Buffer } from 'node:buffer'
import { Transform } from 'node:stream'
import { FilterError } from '../errors.js'
import type { Filter } from '../filter.js'
import { twoWay } from './transform.js'

const SWAPS = { 2: 'swap16', 4: 'swap32', 8: 'swap64' } as const

function swapper(width: keyof typeof SWAPS): Transform {
  let rest = Buffer.alloc(0)
  return new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const bytes = Buffer.concat([rest, chunk])
      const whole = bytes.length - (bytes.length % width)
      rest = bytes.subarray(whole)
      done(null, bytes.subarray(0, whole)[SWAPS[width]]())
    },
    flush(done) {
      const message = `Cannot swap the last word: it has ${rest.length} of ${width} bytes`
      done(rest.length > 0 ? new FilterError('ERR_DATA_TRUNCATED', message) : null)
    },
  })
}

/**
 * Reverses each word of `width` bytes, on both sides. Data that ends within a word is an error.
 *
 * @example
 * ```ts
 * import { MemoryConduit, swapEndian } from '@x/conduit'
 *
 * const words = new MemoryConduit(Uint8Array.of(1, 2)).attach(swapEndian(2))
 * console.log((await words.peek(2)).join()) // => 2,1
 * ```
 */
export function swapEndian(width: 2 | 4 | 8): Filter {
  if (!Object.hasOwn(SWAPS, width)) throw new RangeError(`width must be 2, 4 or 8, got ${width}`)
  return twoWay(() => swapper(width), swapper(width), { name: 'swapEndian', width })
}
