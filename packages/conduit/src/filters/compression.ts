import type { Duplex } from 'node:stream'
import zlib, { constants, type Zlib } from 'node:zlib'
import { EOF, type IoOptions, readSome, type Source } from '@x/buffer'
import { checkCount, checkKeys } from '@x/internal'
import { FilterError } from '../errors.js'
import type { Filter } from '../filter.js'
import { COMPRESS, DEFLATE, EXPAND, INFLATE } from '../options.js'
import { renewable } from './seeking.js'
import { endsWithinGzip } from './stored.js'
import { TransformFilter } from './transform.js'

/** Options of a filter that compresses. It works on the output, unless `attach` says otherwise. */
export interface CompressOptions {
  /** 0 to 9, by default 6; for brotli 0 to 11, by default 5; for zstd 1 to 22, by default 3. */
  level?: number | undefined
}

/** Options of a filter that expands. It works on the input, unless `attach` says otherwise. */
export interface ExpandOptions {
  /** The most bytes that it gives before it throws. Default: no limit, as it holds none of them. */
  maxLength?: number | undefined
}

export const chunkSize = 128 * 1024

export class Compressor extends TransformFilter {
  readonly #engine: Zlib
  readonly #flushKind: number
  #flushedAt = 0

  constructor(engine: Duplex & Zlib, flushKind: number) {
    super(engine, 'output')
    this.#engine = engine
    this.#flushKind = flushKind
  }

  protected override beginFlush(work: () => () => void): void {
    if (this.fed > this.#flushedAt) this.#engine.flush(this.#flushKind, work())
    this.#flushedAt = this.fed
  }
}

export class Expander extends TransformFilter {
  readonly #engine: Zlib
  readonly #format: string
  readonly #maxLength: number
  #length = 0

  constructor(format: string, engine: Duplex & Zlib, options: ExpandOptions | undefined) {
    super(engine, 'input')
    this.#engine = engine
    this.#format = format
    this.#maxLength = checkCount('maxLength', options?.maxLength ?? Infinity)
  }

  /** Fed on, gunzip would take what follows padding for another member, if a write began there. */
  protected override get hasStopped(): boolean {
    return this.fed > this.#engine.bytesWritten
  }

  protected override inspect(chunk: Uint8Array): Uint8Array {
    const room = this.#maxLength - this.#length
    this.#length += chunk.length
    if (chunk.length <= room) return chunk
    const cause = `expands to ${this.#length} bytes or more, which exceeds maxLength (${this.#maxLength} bytes)`
    this.fail(this.#error('ERR_DATA_TOO_LONG', cause))
    return chunk.subarray(0, Math.max(room, 0))
  }

  protected override explain(cause: NodeJS.ErrnoException): unknown {
    if (cause.code === 'Z_BUF_ERROR')
      return this.#error('ERR_DATA_TRUNCATED', 'is truncated', cause)
    return this.#error('ERR_DATA_CORRUPT', `is corrupt (${cause.message})`, cause)
  }

  /** Node ignores what follows the data. Here that is an error, but for gzip's padding of zeros. */
  protected override async afterEnd(
    rest: Source,
    options: IoOptions | undefined,
  ): Promise<typeof EOF> {
    const unused = this.fed - this.#engine.bytesWritten
    const chunk = new Uint8Array(4096)
    let bytes = this.lastFed.subarray(Math.max(0, this.lastFed.length - unused))
    for (;;) {
      if (this.#format === 'gzip' ? bytes.some(Boolean) : bytes.length > 0) {
        throw this.refuse('ERR_DATA_CORRUPT', 'is followed by other bytes')
      }
      const count = await readSome(rest, chunk, options)
      if (count === EOF) return EOF
      bytes = chunk.subarray(0, count)
    }
  }

  /** Fails the filter, and gives the error to throw. */
  protected refuse(code: FilterError['code'], what: string): FilterError {
    const error = this.#error(code, what)
    this.fail(error)
    return error
  }

  #error(code: FilterError['code'], what: string, cause?: Error): FilterError {
    return new FilterError(
      code,
      `Cannot expand ${this.name}: the ${this.#format} data ${what}`,
      cause && { cause },
    )
  }
}

/**
 * Compresses to gzip. `flush` makes all that was written so far readable.
 *
 * @example
 * ```ts
 * import { gzip, openFile } from '@x/conduit'
 *
 * await using file = await openFile('log.gz', { mode: 'write' })
 * await file.attach(gzip({ level: 6 })).writeAll('hello\n')
 * ```
 */
export function gzip(options?: CompressOptions): Filter {
  checkKeys('gzip', options, COMPRESS)
  const settings = { level: options?.level, chunkSize }
  const make = (): Compressor => new Compressor(zlib.createGzip(settings), constants.Z_SYNC_FLUSH)
  return renewable(make, { name: 'gzip', packedOn: 'output', endsWithin: endsWithinGzip })
}

/**
 * Expands gzip, all its members. Truncation is an error, and so is any trailing byte but zero.
 *
 * @example
 * ```ts
 * import { gzipSync } from 'node:zlib'
 * import { copy, gunzip, MemoryConduit } from '@x/conduit'
 *
 * const input = new MemoryConduit(gzipSync('hello')).attach(gunzip({ maxLength: 1e6 }))
 * console.log(await copy(input, new MemoryConduit())) // => 5
 * ```
 */
export function gunzip(options?: ExpandOptions): Filter {
  checkKeys('gunzip', options, EXPAND)
  const make = (): Expander => new Expander('gzip', zlib.createGunzip({ chunkSize }), options)
  return renewable(make, { name: 'gzip', packedOn: 'input' })
}

/**
 * Compresses to deflate with a zlib header, or with `raw` without one.
 *
 * @example
 * ```ts
 * import { deflate, openFile } from '@x/conduit'
 *
 * await using file = await openFile('data.z', { mode: 'write' })
 * await file.attach(deflate()).writeAll('hello')
 * ```
 */
export function deflate(options?: CompressOptions & { raw?: boolean | undefined }): Filter {
  checkKeys('deflate', options, DEFLATE)
  const create = options?.raw ? zlib.createDeflateRaw : zlib.createDeflate
  const settings = { level: options?.level, chunkSize }
  const make = (): Compressor => new Compressor(create(settings), constants.Z_SYNC_FLUSH)
  return renewable(make, { name: 'deflate', packedOn: 'output', isSingle: true })
}

/**
 * Expands deflate. Truncation and trailing bytes are errors.
 *
 * @example
 * ```ts
 * import { deflateSync } from 'node:zlib'
 * import { copy, inflate, MemoryConduit } from '@x/conduit'
 *
 * const input = new MemoryConduit(deflateSync('hello')).attach(inflate())
 * console.log(await copy(input, new MemoryConduit())) // => 5
 * ```
 */
export function inflate(options?: ExpandOptions & { raw?: boolean | undefined }): Filter {
  checkKeys('inflate', options, INFLATE)
  const create = options?.raw ? zlib.createInflateRaw : zlib.createInflate
  const make = (): Expander => new Expander('deflate', create({ chunkSize }), options)
  return renewable(make, { name: 'deflate', packedOn: 'input' })
}

/**
 * Compresses to brotli.
 *
 * @example
 * ```ts
 * import { brotli, openFile } from '@x/conduit'
 *
 * await using file = await openFile('page.br', { mode: 'write' })
 * await file.attach(brotli({ level: 5 })).writeAll('<p>hello</p>')
 * ```
 */
export function brotli(options?: CompressOptions): Filter {
  checkKeys('brotli', options, COMPRESS)
  const level = checkCount('level', options?.level ?? 5)
  if (level > 11) throw new RangeError(`level must be at most 11, got ${level}`)
  const settings = { chunkSize, params: { [constants.BROTLI_PARAM_QUALITY]: level } }
  const make = (): Compressor =>
    new Compressor(zlib.createBrotliCompress(settings), constants.BROTLI_OPERATION_FLUSH)
  return renewable(make, { name: 'brotli', packedOn: 'output', isSingle: true })
}

/**
 * Expands brotli. Truncation and trailing bytes are errors.
 *
 * @example
 * ```ts
 * import { brotliCompressSync } from 'node:zlib'
 * import { copy, MemoryConduit, unbrotli } from '@x/conduit'
 *
 * const input = new MemoryConduit(brotliCompressSync('hello')).attach(unbrotli())
 * console.log(await copy(input, new MemoryConduit())) // => 5
 * ```
 */
export function unbrotli(options?: ExpandOptions): Filter {
  checkKeys('unbrotli', options, EXPAND)
  const make = (): Expander =>
    new Expander('brotli', zlib.createBrotliDecompress({ chunkSize }), options)
  return renewable(make, { name: 'brotli', packedOn: 'input' })
}
