import { createHash } from 'node:crypto'
import { inspect } from 'node:util'
import { summary } from '@x/internal'
import type { Filter } from '../filter.js'

/** A filter that hashes what passes. */
export interface HashFilter extends Filter {
  /** The digest of all that has passed so far, in hex. */
  digest(): string
}

/** A filter that counts what passes. */
export interface CountFilter extends Filter {
  /** The bytes that have passed so far. */
  readonly bytes: number
}

function watch(see: (bytes: Uint8Array) => void): Filter {
  return {
    async read(into, next, options) {
      const count = await next.read(into, options)
      if (count > 0) see(into.subarray(0, count))
      return count
    },
    async write(from, next, options) {
      const count = await next.write(from, options)
      if (count > 0) see(from.subarray(0, count))
      return count
    },
  }
}

/**
 * Hashes the bytes of both sides, or of the one that `attach` names.
 *
 * @example
 * ```ts
 * import { hash, MemoryConduit } from '@x/conduit'
 *
 * const md5 = hash('md5')
 * await new MemoryConduit().attach(md5).writeAll('hello')
 * console.log(md5.digest()) // => 5d41402abc4b2a76b9719d911017c592
 * ```
 */
export function hash(algorithm = 'sha256'): HashFilter {
  const state = createHash(algorithm)
  const filter = {
    ...watch((bytes) => state.update(bytes)),
    digest: () => state.copy().digest('hex'),
    [inspect.custom]: (): string => summary('HashFilter', { algorithm, digest: filter.digest() }),
  }
  return filter
}

/**
 * Counts the bytes of both sides, or of the one that `attach` names, and reports each step.
 *
 * @example
 * ```ts
 * import { count, MemoryConduit } from '@x/conduit'
 *
 * const counter = count()
 * await new MemoryConduit().attach(counter).writeAll('hello')
 * console.log(counter.bytes) // => 5
 * ```
 */
export function count(onProgress?: (added: number) => void): CountFilter {
  const counter = {
    bytes: 0,
    [inspect.custom]: (): string => summary('CountFilter', { bytes: counter.bytes }),
    ...watch(({ length }) => {
      counter.bytes += length
      onProgress?.(length)
    }),
  }
  return counter
}
