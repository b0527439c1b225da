import { checkCount } from '@x/internal'
import { RecordError } from '../errors.js'
import { BASE_ELEMENTS, defaultElements } from './default-elements.js'

/** The limits on one record, which is what one `read`, `next` or `decode` gives. */
export interface RecordLimits {
  /**
   * Its bytes. Default: on a stream the largest of 64 MiB, twice `maxLength` and the `maxCapacity`
   * of a `BufferedInput` that is given; else no limit.
   */
  maxRecordLength?: number | undefined
  /**
   * Its elements in total, beyond one for each of its bytes. They are weighed by their memory, in
   * units of 8 bytes: a number counts 1, an object 3 and its fields, a typed array 25.
   * Default 12,000,000. While the record fits in about half of the heap's limit, that default grows
   * by 64 for each of its bytes, and in proportion to a `maxCapacity` above 64 MiB.
   */
  maxElements?: number | undefined
  /** How deeply `lazy`, `dependent`, `custom` and `instance` may nest. Default: as the stack allows. */
  maxDepth?: number | undefined
}

/** What a value takes of the heap beside its content, in units of 8 bytes. */
export const WEIGHTS = { element: 1, string: 3, object: 3, bigint: 3, array: 6, typedArray: 25 }

/** A walk uses no stack that could overflow, so without `maxDepth` it needs a limit of its own. */
const WALK_DEPTH = 5000

/** What the record that is being read has used of its limits. */
export class Budget {
  readonly maxRecordLength: number
  /** What a record starts with. Unless the caller has set it, a record may be allowed more. */
  readonly #maxElements: number
  readonly #hasOwnMaxElements: boolean
  readonly #maxDepth: number | undefined
  /** The `maxCapacity` that the caller chose for the buffer, or 0. */
  readonly #capacity: number
  readonly #input: { readonly offset: number }
  /** The elements that are left. Outside a record it means nothing. */
  left = 0
  depth = 0
  #start = 0

  constructor(
    limits: RecordLimits | undefined,
    defaultLength: number,
    capacity: number,
    input: { readonly offset: number },
  ) {
    this.maxRecordLength = checkCount('maxRecordLength', limits?.maxRecordLength ?? defaultLength)
    this.#maxElements = checkCount('maxElements', limits?.maxElements ?? BASE_ELEMENTS)
    this.#hasOwnMaxElements = this.#maxElements === limits?.maxElements
    const maxDepth = limits?.maxDepth ?? undefined
    this.#maxDepth = maxDepth === undefined ? undefined : checkCount('maxDepth', maxDepth)
    this.#capacity = capacity
    this.#input = input
  }

  get isOpen(): boolean {
    return this.depth > 0
  }

  /** Whether a record is open whose depth only the stack limits. */
  get mayNestUncounted(): boolean {
    return this.depth > 0 && this.#maxDepth === undefined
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
    this.#descendWithin(this.#maxDepth ?? Infinity)
  }

  /** As `descend`, for a walk. */
  descendInWalk(): void {
    this.#descendWithin(this.#maxDepth ?? WALK_DEPTH)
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

  #descendWithin(maxDepth: number): void {
    if (this.depth > maxDepth) throw this.tooDeep(`maxDepth (${maxDepth})`)
    this.depth++
  }

  #checkElements(): void {
    if (!this.isOpen) {
      this.left = this.#maxElements
      return
    }
    const length = this.#input.offset - this.#start
    const used = this.#maxElements - this.left - length
    if (used <= this.#maxElements) return
    let cause = `its elements exceed maxElements (${this.#maxElements})`
    if (!this.#hasOwnMaxElements) {
      const allowed = defaultElements(length, this.#capacity)
      if (used <= allowed) return
      if (allowed > this.#maxElements)
        cause += `, and the ${allowed} that its size and the heap allow`
    }
    throw new RecordError('ERR_RECORD_TOO_LONG', 'a record', this.#start, cause)
  }
}
