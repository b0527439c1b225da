const BOMS: [name: string, bytes: number[]][] = [
  ['utf-8', [0xef, 0xbb, 0xbf]],
  ['utf-32le', [0xff, 0xfe, 0, 0]],
  ['utf-32be', [0, 0, 0xfe, 0xff]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
]

/** Gives `more` only while the bytes so far could still become a BOM, so typed input never stalls. */
export function findBom(
  bytes: Uint8Array,
  atEnd: boolean,
  named: string | undefined,
): { name: string; size: number } | 'more' | undefined {
  for (const [name, bom] of BOMS) {
    if (name === 'utf-32le' && named === 'utf-16le') continue
    if (!bom.every((byte, i) => i >= bytes.length || bytes[i] === byte)) continue
    if (bytes.length >= bom.length) return { name, size: bom.length }
    if (!atEnd) return 'more'
  }
  return undefined
}

/** How far into the input a NUL can give UTF-16 away. */
export const NUL_RANGE = 4096

const isBreak = (byte: number | undefined): boolean => byte === 10 || byte === 13

/**
 * Judges the first NUL of an input, which `bytes` start with. Wide text has them between its ASCII
 * characters and beside its line ends. A lone one, or the long run of a sparse file, is just data.
 */
export function explainNul(
  before: number | undefined,
  bytes: Uint8Array,
  atEnd: boolean,
): 'UTF-16' | 'UTF-32' | 'more' | undefined {
  const [, second, third, fourth] = bytes
  if (bytes.length < 4 && !atEnd) return 'more'
  if (second === 0) return third === 0 && fourth !== 0 ? 'UTF-32' : undefined
  return third === 0 || isBreak(before) || isBreak(second) ? 'UTF-16' : undefined
}
