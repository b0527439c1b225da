// How many elements a record may have if the caller has set no `maxElements`. The default admits
// data that expands as ordinary data does, and refuses what could exhaust the heap.

/** What any record may have, beyond one element for each of its bytes. */
export const BASE_ELEMENTS = 12_000_000

/** The bytes of a record on a stream, unless the caller has chosen to buffer more. */
export const BASE_LENGTH = 2 ** 26

/** A pixel of three bytes weighs 7, and a byte of eight flags 16. */
const ELEMENTS_PER_BYTE = 64

/** V8 counts its young generation, of up to this size, in the heap's limit. No record stays there. */
const YOUNG_BYTES = 192 * 2 ** 20

/** The rest is left for the program, and for the copy that an array makes as it grows. */
const HEAP_SHARE = 0.6

let heapElements: number | undefined

function elementsThatFitHeap(): number {
  // Few records get this far, so other programs need not load the module.
  const limit = process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit
  return Math.floor(((limit - YOUNG_BYTES) * HEAP_SHARE) / 8)
}

/** The default of `maxElements` for a record of `length` bytes, in a buffer of `capacity` at most. */
export function defaultElements(length: number, capacity: number): number {
  heapElements ??= elementsThatFitHeap()
  const base = Math.floor(BASE_ELEMENTS * Math.max(1, capacity / BASE_LENGTH))
  return Math.max(BASE_ELEMENTS, Math.min(base + length * ELEMENTS_PER_BYTE, heapElements - length))
}
