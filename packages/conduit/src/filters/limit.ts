import { EOF } from '@x/buffer'
import { checkCount, checkKeys } from '@x/internal'
import { FilterError } from '../errors.js'
import type { Filter } from '../filter.js'
import { LIMIT } from '../options.js'

/**
 * Lets `maxLength` bytes pass on each side, and throws `FilterError` at the next. With `truncate`
 * the input ends there instead, and not one byte more is read.
 *
 * @example
 * ```ts
 * import { copy, limit, MemoryConduit } from '@x/conduit'
 *
 * const upload = new MemoryConduit('far too long').attach(limit(5))
 * await copy(upload, new MemoryConduit()).catch((error) => console.log(error.code))
 * // => ERR_DATA_TOO_LONG
 * ```
 */
export function limit(maxLength: number, options?: { truncate?: boolean | undefined }): Filter {
  checkKeys('limit', options, LIMIT)
  checkCount('maxLength', maxLength)
  const truncate = options?.truncate === true
  let name = 'a conduit'
  let read = 0
  let written = 0
  const tooLong = (action: string, length: number): FilterError =>
    new FilterError(
      'ERR_DATA_TOO_LONG',
      `Cannot ${action} ${name}: ${length} bytes or more exceed maxLength (${maxLength} bytes)`,
    )
  return {
    bind(conduit) {
      name = conduit.name
    },
    async read(into, next, options) {
      if (read === maxLength && truncate) return EOF
      // At the limit, one byte more tells input that ends there from input that goes on.
      const room = Math.min(Math.max(maxLength - read, 1), into.length)
      const count = read > maxLength ? 0 : await next.read(into.subarray(0, room), options)
      if (count > 0) read += count
      if (read > maxLength) throw tooLong('read', read)
      return count
    },
    async write(from, next, options) {
      if (written === maxLength) throw tooLong('write', written + from.length)
      const count = await next.write(
        from.subarray(0, Math.min(maxLength - written, from.length)),
        options,
      )
      written += count
      return count
    },
  }
}
