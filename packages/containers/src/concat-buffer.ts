import { Buffer } from 'node:buffer'
import { inspect, types } from 'node:util'
import { checkInteger, checkKeys, isFirstWarning, refuse, show, summary } from '@x/internal'
import { checkLength, hasIndices } from './check.js'
import { CONCAT_BUFFER } from './options.js'

const encoder = /* @__PURE__ */ new TextEncoder()

/** What `ConcatBuffer` needs of a typed array. */
export interface TypedArrayLike {
  readonly length: number
  readonly BYTES_PER_ELEMENT: number
  [index: number]: number | bigint
  set(data: ArrayLike<this[number]>): void
  subarray(start: number, end: number): TypedArrayLike
}

/** Options of a `ConcatBuffer`, in elements. */
export interface ConcatBufferOptions {
  /** The storage to begin with. Default 0. */
  dimension?: number | undefined
  /** The most elements between two clears. Default 2 ** 28. */
  maxLength?: number | undefined
}

/**
 * Hands out slices of one typed array that is filled and cleared again and again.
 *
 * @example
 * ```ts
 * import { ConcatBuffer } from '@x/containers'
 *
 * const scratch = new ConcatBuffer(Uint8Array)
 * const hello = scratch.add('hello')
 * scratch.add('world')
 * console.log(new TextDecoder().decode(hello), scratch.length) // => hello 10
 * scratch.clear()
 * ```
 */
export class ConcatBuffer<A extends TypedArrayLike> {
  readonly #Type: new (
    length: number,
  ) => A
  readonly #maxLength: number
  #storage: A
  #length = 0

  /** @param Type A typed array's constructor, such as `Uint8Array`. */
  constructor(Type: new (length: number) => A, options?: ConcatBufferOptions) {
    checkKeys('ConcatBuffer', options, CONCAT_BUFFER)
    if (!Type?.prototype?.BYTES_PER_ELEMENT) refuse('Type', "a typed array's constructor", Type)
    this.#Type = Type
    this.#maxLength = checkLength('maxLength', options?.maxLength ?? 2 ** 28, 0)
    this.#storage = new Type(checkInteger('dimension', options?.dimension ?? 0, 0, this.#maxLength))
  }

  /** The elements added since the last clear. */
  get length(): number {
    return this.#length
  }

  /** The elements that fit before it allocates. */
  get dimension(): number {
    return this.#storage.length
  }

  /**
   * Copies `data` in. Text goes into a `Uint8Array` as UTF-8, and into a `Uint16Array` as UTF-16.
   * The result is a view, valid until `clear` even if the buffer grows.
   */
  add(data: ArrayLike<A[number]> | string): A {
    if (typeof data === 'string') return this.#addText(data)
    const isSameType = data instanceof this.#Type
    if (!isSameType && !hasIndices(data)) refuse('data', 'an array or a typed array', data)
    const storage = this.#storage
    const length = this.#length
    const slice = this.reserve(data.length)
    try {
      slice.set(data)
    } catch (error) {
      this.#storage = storage
      this.#length = length
      throw error
    }
    if (!isSameType) this.#warnIfChanged(data, slice)
    return slice
  }

  /** A view for the caller to fill, valid until `clear`. It may hold old data. */
  reserve(length: number): A {
    const end = this.#length + checkLength('length', length, 0)
    if (end > this.#maxLength) {
      throw new RangeError(
        `Cannot hold ${end} elements: that exceeds maxLength (${this.#maxLength})`,
      )
    }
    // Earlier slices keep the old storage. Their places stay unused in the new one, so that it is
    // large enough for a whole round.
    if (end > this.dimension) {
      this.#storage = new this.#Type(Math.min(Math.max(end, this.dimension * 2), this.#maxLength))
    }
    const slice = this.#storage.subarray(this.#length, end) as A
    this.#length = end
    return slice
  }

  /** Makes all storage free for reuse. */
  clear(): void {
    this.#length = 0
  }

  /** A typed array stores 300 as 44, and a word as 0 or NaN, without an error. */
  #warnIfChanged(data: ArrayLike<unknown>, slice: A): void {
    const { name } = this.#Type
    const rounds = name.startsWith('Float')
    for (let i = 0; i < slice.length; i++) {
      const given = data[i]
      const stored = slice[i]
      if (given === stored || (rounds && typeof given === 'number')) continue
      if (Number(given) === Number(stored)) continue
      if (!isFirstWarning(`ConcatBuffer.add ${name}`)) return
      const message = `ConcatBuffer.add stored ${show(given)} as ${stored}: a ${name} cannot hold it.`
      process.emitWarning(message, { code: 'X_VALUE_CHANGED' })
      return
    }
  }

  #addText(text: string): A {
    if (types.isUint8Array(this.#storage)) {
      const slice = this.reserve(Buffer.byteLength(text))
      encoder.encodeInto(text, slice as A & Uint8Array)
      return slice
    }
    if (!types.isUint16Array(this.#storage))
      refuse(`data for a ${this.#Type.name}`, 'an array or a typed array', text)
    const slice: TypedArrayLike = this.reserve(text.length)
    for (let i = 0; i < text.length; i++) slice[i] = text.charCodeAt(i)
    return slice as A
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('ConcatBuffer', { length: this.length, dimension: this.dimension })
  }
}
