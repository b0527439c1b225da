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
