import {
  checkCount,
  checkKeys,
  checkSink,
  checkSource,
  handOn,
  handoverOf,
  lenderOf,
} from '@x/internal'
import { ByteBuffer } from './byte-buffer.js'
import {
  checkWritten,
  DEFAULT_SIZE,
  EOF,
  type IoOptions,
  readSome,
  type Sink,
  type Source,
  writeAll,
} from './io.js'
import { COPY } from './options.js'

const LARGEST_CHUNK = 2 ** 20

/** Options of a copy. */
export interface CopyOptions extends IoOptions {
  /** Stops after this many bytes. Default: at the end of the source. */
  length?: number | undefined
}

/**
 * Copies from `source` to `sink`, and gives the count. It flushes and closes neither. If it is
 * cancelled, up to one buffer was read and not written; `BufferedInput.copyTo` keeps those bytes.
 *
 * @example
 * ```ts
 * import { copy } from '@x/buffer'
 * import { MemoryConduit } from '@x/conduit'
 *
 * const [from, to] = [new MemoryConduit('hello'), new MemoryConduit()]
 * console.log(await copy(from, to)) // => 5
 * ```
 */
export async function copy(source: Source, sink: Sink, options?: CopyOptions): Promise<number> {
  checkKeys('copy', options, COPY)
  checkSource(source)
  checkSink(sink)
  if (source instanceof ByteBuffer && source === sink) {
    throw new TypeError('Cannot copy a ByteBuffer into itself: it would never end')
  }
  options = handOn(options)
  const length = checkCount('length', options?.length ?? Infinity)
  if (length > 0) handoverOf(source)?.passTo()
  const lender = lenderOf(source)
  let chunk: Uint8Array | undefined
  let total = 0
  while (total < length) {
    const lent = lender?.borrow(length - total, options) ?? 'read'
    if (lent === 'end') break
    if (typeof lent !== 'string') {
      // Most sinks take it all at once, which spares two async calls for each chunk.
      const taken = checkWritten(await sink.write(lent, options), lent)
      if (taken < lent.length) await writeAll(sink, lent.subarray(taken), options)
      total += lent.length
      lender?.giveBack(lent)
    } else if (lent === 'wait') {
      await lender?.wait(options)
    } else {
      chunk ??= new Uint8Array(Math.min(source.bufferSize ?? DEFAULT_SIZE, length))
      const room = chunk.subarray(0, Math.min(chunk.length, length - total))
      const count = await readSome(source, room, options)
      if (count === EOF) break
      await writeAll(sink, chunk.subarray(0, count), options)
      total += count
      // A source that keeps the chunk full is worth fewer, larger calls.
      if (count === chunk.length && count < LARGEST_CHUNK) chunk = new Uint8Array(count * 2)
    }
  }
  return total
}
