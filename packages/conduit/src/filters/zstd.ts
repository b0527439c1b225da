import type { Duplex } from 'node:stream'
import zlib, { type Zlib } from 'node:zlib'
import type { EOF, IoOptions, Source } from '@x/buffer'
import { checkCount, checkKeys } from '@x/internal'
import type { Filter } from '../filter.js'
import { COMPRESS, EXPAND } from '../options.js'
import {
  type CompressOptions,
  Compressor,
  chunkSize,
  Expander,
  type ExpandOptions,
} from './compression.js'
import { renewable } from './seeking.js'
import { ZstdFrames } from './zstd-frames.js'

/** What Node has had since 22.15. */
interface WithZstd {
  createZstdCompress(options: object): Duplex & Zlib
  createZstdDecompress(options: object): Duplex & Zlib
  constants: { ZSTD_c_compressionLevel: number; ZSTD_c_checksumFlag: number; ZSTD_e_flush: number }
}

function engines(): WithZstd {
  if ('createZstdCompress' in zlib) return zlib as unknown as WithZstd
  const message = `Cannot use zstd: it needs Node 22.15 or later, and this is ${process.version}`
  throw Object.assign(new Error(message), { code: 'ERR_ZSTD_UNAVAILABLE' })
}

class ZstdExpander extends Expander {
  readonly #frames = new ZstdFrames()

  protected override firstPart(bytes: Uint8Array): number {
    return this.#frames.advance(bytes)
  }

  protected override async afterEnd(
    rest: Source,
    options: IoOptions | undefined,
  ): Promise<typeof EOF> {
    if (this.#frames.isLost) throw this.refuse('ERR_DATA_CORRUPT', 'has bytes that begin no frame')
    if (!this.#frames.isWhole) throw this.refuse('ERR_DATA_TRUNCATED', 'is truncated')
    return await super.afterEnd(rest, options)
  }
}

/**
 * Compresses to zstd, with a checksum. It throws on a runtime that has no zstd, such as Node 20.
 *
 * @example
 * ```ts
 * import { openFile, zstd } from '@x/conduit'
 *
 * export async function save(path: string, text: string): Promise<void> {
 *   await using file = await openFile(path, { mode: 'write' })
 *   await file.attach(zstd()).writeAll(text)
 * }
 * ```
 */
export function zstd(options?: CompressOptions): Filter {
  checkKeys('zstd', options, COMPRESS)
  const level = checkCount('level', options?.level ?? 3, 1)
  if (level > 22) throw new RangeError(`level must be at most 22, got ${level}`)
  const { createZstdCompress, constants } = engines()
  const params = { [constants.ZSTD_c_compressionLevel]: level, [constants.ZSTD_c_checksumFlag]: 1 }
  const make = (): Compressor =>
    new Compressor(createZstdCompress({ chunkSize, params }), constants.ZSTD_e_flush)
  return renewable(make, { name: 'zstd', packedOn: 'output' })
}

/**
 * Expands zstd, all its frames. Truncation and trailing bytes are errors. It throws on a runtime
 * that has no zstd, such as Node 20.
 *
 * @example
 * ```ts
 * import { copy, openFile, stdout, unzstd } from '@x/conduit'
 *
 * export async function print(path: string): Promise<void> {
 *   await using file = await openFile(path)
 *   await using output = stdout()
 *   await copy(file.attach(unzstd()), output)
 * }
 * ```
 */
export function unzstd(options?: ExpandOptions): Filter {
  checkKeys('unzstd', options, EXPAND)
  const make = (): Expander =>
    new ZstdExpander('zstd', engines().createZstdDecompress({ chunkSize }), options)
  return renewable(make, { name: 'zstd', packedOn: 'input' })
}
