import { createHash } from 'node:crypto'
import { inspect } from 'node:util'
import type { Filter } from '../filter.js'
import { summary } from '../summary.js'

/** A filter that hashes what passes. */
export interface HashFilter extends Filter {
  /** The digest of all that has passed so far, in hex. */
  digest(): string
}

/** A filter that counts what passes. */
export interface CountFilter extends Filter {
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

/** Hashes the bytes of both sides, or of the one that `attach` names. */
export function hash(algorithm = 'sha256'): HashFilter {
  const state = createHash(algorithm)
  const filter = {
    ...watch((bytes) => state.update(bytes)),
    digest: () => state.copy().digest('hex'),
    [inspect.custom]: (): string => summary('HashFilter', { algorithm, digest: filter.digest() }),
  }
  return filter
}

/** Counts the bytes of both sides, or of the one that `attach` names, and reports each step. */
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
