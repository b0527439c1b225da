import { checkCount } from '@x/internal'
import { RecordError } from '../errors.js'

/** The limits on one record, which is what one `read`, `next` or `decode` gives. */
export interface RecordLimits {
  /** Its bytes. Default: on a stream 64 MiB, or twice `maxLength` if that is more; else no limit. */
  maxRecordLength?: number | undefined
  /**
   * Its elements in total, beyond one for each of its bytes. They are weighed by their memory, in
   * units of 8 bytes: a number counts 1, an object 3 and its fields, a typed array 25. Default 12,000,000.
   */
  maxElements?: number | undefined
  /** How deeply `lazy`, `custom` and `instance` codecs may nest. Default 2,000. */
  maxDepth?: number | undefined
}

/** What a value takes of the heap beside its content, in units of 8 bytes. */
export const WEIGHTS = { element: 1, string: 3, object: 3, bigint: 3, array: 6, typedArray: 25 }

/** What the record that is being read has used of its limits. */
export class Budget {
  readonly maxRecordLength: number
  readonly #maxElements: number
  readonly #maxDepth: number
  readonly #input: { readonly offset: number }
  /** The elements that are left. Outside a record it means nothing. */
  left = 0
  depth = 0
  #start = 0

  constructor(
    limits: RecordLimits | undefined,
    defaultLength: number,
    input: { readonly offset: number },
  ) {
    this.maxRecordLength = checkCount('maxRecordLength', limits?.maxRecordLength ?? defaultLength)
    this.#maxElements = checkCount('maxElements', limits?.maxElements ?? 12_000_000)
    this.#maxDepth = checkCount('maxDepth', limits?.maxDepth ?? 2000)
    this.#input = input
  }

  get isOpen(): boolean {
    return this.depth > 0
  }

  /** Begins a record that starts at this offset. */
  open(start: number): void {
    this.#start = start
    this.left = this.#maxElements
    this.depth = 1
  }

  close(): void {
    this.depth = 0
  }

  spend(elements: number): void {
    this.left -= elements
    if (this.left < 0) this.#checkElements()
  }

  /** Goes one level deeper. The caller takes `depth` down again. */
  descend(): void {
    if (this.depth > this.#maxDepth) throw this.tooDeep(`maxDepth (${this.#maxDepth})`)
    this.depth++
  }

  checkLength(length: number): void {
    if (length <= this.maxRecordLength) return
    const cause = `its bytes exceed maxRecordLength (${this.maxRecordLength})`
    throw new RecordError('ERR_RECORD_TOO_LONG', 'a record', this.#start, cause)
  }

  tooDeep(limit: string): RecordError {
    return new RecordError(
      'ERR_RECORD_TOO_LONG',
      'a record',
      this.#start,
      `it nests more deeply than ${limit}`,
    )
  }

  #checkElements(): void {
    if (!this.isOpen) {
      this.left = this.#maxElements
      return
    }
    if (this.left + this.#input.offset - this.#start >= 0) return
    const cause = `its elements exceed maxElements (${this.#maxElements})`
    throw new RecordError('ERR_RECORD_TOO_LONG', 'a record', this.#start, cause)
  }
}
