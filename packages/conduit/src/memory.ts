import { Buffer } from 'node:buffer'
import { ByteBuffer, EOF } from '@x/buffer'
import { checkKeys } from '@x/internal'
import { Conduit } from './conduit.js'
import { MEMORY } from './options.js'

/**
 * Works as a file does, in memory: one position for reading and writing, which starts at 0.
 *
 * @example
 * ```ts
 * import { MemoryConduit } from '@x/conduit'
 *
 * const memory = new MemoryConduit()
 * await memory.writeAll('hello')
 * console.log(memory.bytes.length) // => 5
 * ```
 */
export class MemoryConduit extends Conduit {
  readonly #content: ByteBuffer
  #position = 0

  /** Copies `content`. It grows up to `maxCapacity`, by default 64 MiB or the content's size. */
  constructor(content: Uint8Array | string = '', options?: { maxCapacity?: number | undefined }) {
    super({ name: 'memory' })
    checkKeys('MemoryConduit', options, MEMORY)
    const maxCapacity = options?.maxCapacity ?? Math.max(2 ** 26, Buffer.byteLength(content))
    this.#content = new ByteBuffer(0, { maxCapacity }).append(content)
  }

  /** Where the next read or write happens. */
  get position(): number {
    return this.#position
  }

  /** All the content, also after close, as a view that is valid until the next write. */
  get bytes(): Uint8Array {
    return this.#content.peek()
  }

  protected override async readRaw(into: Uint8Array): Promise<number> {
    const part = this.bytes.subarray(this.#position, this.#position + into.length)
    into.set(part)
    this.#position += part.length
    return part.length || EOF
  }

  protected override async writeRaw(from: Uint8Array): Promise<number> {
    const content = this.#content
    content.claim(Math.max(0, this.#position + from.length - content.limit))
    content.bytes.set(from, this.#position)
    this.#position += from.length
    return from.length
  }

  protected override seekRaw(offset: number): void {
    this.#position = offset
  }
}
