import { Arena } from './arena.js'
import { type NumberArray, type NumberArrayType, needsSwap, swap } from './layout.js'

type Constructor<A> = new (memory: ArrayBufferLike, offset: number, length: number) => A

/** The numbers that `source` holds, in the memory that the allocator gives. An arena may be full. */
export function typedArrayOf<A extends NumberArray>(
  Type: NumberArrayType<A>,
  source: Uint8Array,
  little: boolean,
  allocator: 'copy' | 'view' | Arena,
): A {
  const width = Type.BYTES_PER_ELEMENT
  const swapped = needsSwap(width, little)
  let bytes = source
  if (allocator !== 'view' || swapped || source.byteOffset % width !== 0) {
    const size = source.length
    bytes = allocator instanceof Arena ? allocator.allocate(size) : new Uint8Array(size)
    bytes.set(source)
    if (swapped) swap(bytes, width)
  }
  if (bytes.constructor === (Type as unknown)) return bytes as A
  const Class = Type as unknown as Constructor<A>
  return new Class(bytes.buffer, bytes.byteOffset, bytes.length / width)
}
