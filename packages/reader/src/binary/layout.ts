import { endianness } from 'node:os'
import { checkChoice } from '@x/internal'
import { asBuffer } from '../encoding/decoder.js'

/** The order of a number's bytes. */
export type Endian = 'little' | 'big'

/** How text is stored. UTF-16 and UTF-32 follow the byte order. */
export type Utf = 'utf-8' | 'utf-16' | 'utf-32'

/** An array of any number type. */
export type NumberArray =
  | Uint8Array
  | Int8Array
  | Uint16Array
  | Int16Array
  | Uint32Array
  | Int32Array
  | BigUint64Array
  | BigInt64Array
  | Float32Array
  | Float64Array

/** The constructor of such an array. */
export interface NumberArrayType<A extends NumberArray> {
  readonly prototype: A
  readonly BYTES_PER_ELEMENT: number
  readonly name: string
}

export function isLittle(endian: Endian | undefined): boolean {
  return endian === undefined || checkChoice('endian', endian, ['little', 'big']) === 'little'
}

export function unitSize(encoding: Utf): number {
  if (encoding === 'utf-8') return 1
  return checkChoice('The encoding', encoding, ['utf-8', 'utf-16', 'utf-32']) === 'utf-16' ? 2 : 4
}

const HOST_IS_LITTLE = endianness() === 'LE'

/** Whether a typed array holds its elements in another order than the data does. */
export function needsSwap(width: number, little: boolean): boolean {
  return width > 1 && little !== HOST_IS_LITTLE
}

export function swap(bytes: Uint8Array, width: number): void {
  asBuffer(bytes)[width === 2 ? 'swap16' : width === 4 ? 'swap32' : 'swap64']()
}
