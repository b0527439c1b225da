// The codecs of numbers that a DataView reads as they are. An array reads a run of them with one
// check of the buffer.
import type { Halves } from './codec.js'
import type { Readable } from './reader.js'
import { numberShortcut, withShortcut } from './shortcuts.js'
import { typed } from './value-types.js'

export interface PlainNumber {
  readonly size: number
  /** The name of DataView's method. */
  readonly getter:
    | 'getUint8'
    | 'getInt8'
    | 'getUint16'
    | 'getInt16'
    | 'getUint32'
    | 'getInt32'
    | 'getFloat32'
    | 'getFloat64'
}

export const plainNumbers = new WeakMap<Readable<unknown>, PlainNumber>()

/** Notes how the codec's numbers can be read, and gives it back. */
export function plain<C extends Halves<number>>(
  size: number,
  getter: PlainNumber['getter'],
  codec: C,
): C {
  const kind = { size, getter }
  plainNumbers.set(codec, kind)
  return withShortcut(numberShortcut(kind), typed('number', codec))
}

/** V8 inlines a method of DataView only where it is called by its name. */
export function numberAt(
  view: DataView,
  at: number,
  { getter }: PlainNumber,
  little: boolean,
): number {
  if (getter === 'getInt32') return view.getInt32(at, little)
  if (getter === 'getUint32') return view.getUint32(at, little)
  if (getter === 'getFloat64') return view.getFloat64(at, little)
  if (getter === 'getFloat32') return view.getFloat32(at, little)
  if (getter === 'getInt16') return view.getInt16(at, little)
  if (getter === 'getUint16') return view.getUint16(at, little)
  return getter === 'getInt8' ? view.getInt8(at) : view.getUint8(at)
}
