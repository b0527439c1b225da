import { checkChoice } from '@x/internal'
import { Arena } from './arena.js'
import type { RecordLimits } from './budget.js'
import type { Endian } from './layout.js'

/** Options of a `Reader`. */
export interface ReaderOptions extends RecordLimits {
  /** Default `little`. */
  endian?: Endian | undefined
  /** The most bytes of a string or typed array, and elements of an array. Default 2 ** 24. */
  maxLength?: number | undefined
  /**
   * Where typed arrays live: in a `copy` (the default); in a `view` of the buffer, valid until it
   * is refilled, where alignment and byte order allow; or in an arena, until its reset.
   */
  allocator?: 'copy' | 'view' | Arena | undefined
  /** Decodes strings in place of strict UTF. A `TextDecoder` will do. */
  decoder?: { decode(bytes: Uint8Array): string } | undefined
}

export function checkAllocator(allocator: 'copy' | 'view' | Arena): 'copy' | 'view' | Arena {
  return allocator instanceof Arena || allocator === 'copy'
    ? allocator
    : checkChoice('allocator, if not an Arena,', allocator, ['copy', 'view'] as const)
}
