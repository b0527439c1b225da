// Source code that a compiled struct runs in place of a call to a field's codec. A shortcut handles
// only the everyday values of its codec. For any other it does `break shortcut`, without having
// moved `at`, and the codec itself is called. So every refusal and its message come from the codec.
//
// A shortcut can use `bytes` and `view` from `at` up to `end`, the byte order `little`, and the
// functions of `HELPERS`. When reading it also has `reader`, and adds to `spent` for the budget.

import { WEIGHTS } from './budget.js'
import type { PlainNumber } from './plain-numbers.js'
import type { Readable } from './reader.js'
import { MAX_READ, MAX_WRITTEN, readAscii, writeAscii } from './short-text.js'

export interface Shortcut {
  /** Sets `value`, and moves `at` past it. */
  readonly read: string
  /** Stores `value`, and moves `at` past it. */
  readonly write: string
}

export const HELPERS = { readAscii, writeAscii }

export const shortcuts = new WeakMap<Readable<unknown>, Shortcut>()

/** Notes the codec's shortcut, and gives the codec back. */
export function withShortcut<C extends Readable<unknown>>(shortcut: Shortcut, codec: C): C {
  shortcuts.set(codec, shortcut)
  return codec
}

/** For each kind of number, a test that the number `n` is within its range. */
const IN_RANGE: Record<PlainNumber['getter'], string> = {
  getUint8: '(n & 0xff) === n',
  getInt8: 'n << 24 >> 24 === n',
  getUint16: '(n & 0xffff) === n',
  getInt16: 'n << 16 >> 16 === n',
  getUint32: 'n >>> 0 === n',
  getInt32: '(n | 0) === n',
  getFloat32: 'Math.abs(n) < 3.4e38',
  getFloat64: 'true',
}

const storing = ({ getter }: PlainNumber, number: string, place: string): string => `
  const n = ${number}
  if (typeof n !== 'number' || !(${IN_RANGE[getter]})) break shortcut
  view.${getter.replace('get', 'set')}(${place}, n, little)`

/** Sets `count` to the u32 in front, if so many elements of this size follow it. */
const counting = (size: number): string => `
  if (end - at < 4) break shortcut
  const count = view.getUint32(at, little)
  if (count > reader.maxLength || count * ${size} > end - at - 4) break shortcut`

export const numberShortcut = (kind: PlainNumber): Shortcut => ({
  read: `
    if (end - at < ${kind.size}) break shortcut
    value = view.${kind.getter}(at, little)
    at += ${kind.size}`,
  write: `
    if (end - at < ${kind.size}) break shortcut
    ${storing(kind, 'value', 'at')}
    at += ${kind.size}`,
})

/** For an array of numbers after a u32 count. */
export const numbersShortcut = (kind: PlainNumber): Shortcut => ({
  read: `
    ${counting(kind.size)}
    value = new Array(count)
    at += 4
    for (let i = 0; i < count; i++, at += ${kind.size}) value[i] = view.${kind.getter}(at, little)
    spent += ${WEIGHTS.array} + count`,
  write: `
    if (!Array.isArray(value)) break shortcut
    const count = value.length
    if (count * ${kind.size} > end - at - 4) break shortcut
    for (let i = 0; i < count; i++) { ${storing(kind, 'value[i]', `at + 4 + i * ${kind.size}`)} }
    view.setUint32(at, count, little)
    at += 4 + count * ${kind.size}`,
})

export const BOOL_SHORTCUT: Shortcut = {
  read: `
    if (at === end || bytes[at] > 1) break shortcut
    value = bytes[at++] === 1`,
  write: `
    if (at === end || typeof value !== 'boolean') break shortcut
    bytes[at++] = value ? 1 : 0`,
}

export const STRING_SHORTCUT: Shortcut = {
  read: `
    ${counting(1)}
    if (count > ${MAX_READ} || reader.decoder) break shortcut
    value = readAscii(bytes, at + 4, count)
    if (value === undefined) break shortcut
    at += 4 + count
    if (count > 1) spent += ${WEIGHTS.string}`,
  write: `
    if (typeof value !== 'string' || value.length > ${MAX_WRITTEN}) break shortcut
    if (value.length > end - at - 4 || !writeAscii(bytes, at + 4, value)) break shortcut
    view.setUint32(at, value.length, little)
    at += 4 + value.length`,
}
