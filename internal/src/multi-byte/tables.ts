// The character tables. They are the runtime's own, which is asked about one character at a time,
// with corrections where Node's ICU differs from the Encoding Standard.
import { INVALID, isWithin } from './charset.js'

/** Gives the text of two bytes, packed as `Charset.read` gives it, or INVALID. */
export type Table = (lead: number, trail: number) => number

const decoders = new Map<string, InstanceType<typeof TextDecoder>>()

/** What the runtime makes of the bytes of one character. */
function askRuntime(name: string, ...bytes: number[]): number {
  const decoder = decoders.get(name) ?? new TextDecoder(name)
  decoders.set(name, decoder)
  const text = decoder.decode(Uint8Array.from(bytes))
  if (text === '' || text.includes('\ufffd')) return INVALID
  return text.charCodeAt(0) | (text.charCodeAt(1) << 16)
}

function remembered(find: Table): Table {
  let known: Int32Array | undefined
  return (lead, trail) => {
    known ??= new Int32Array(0x8000)
    const place = ((lead & 0x7f) << 8) | trail
    known[place] ||= find(lead, trail)
    return known[place]
  }
}

const isHigh = (byte: number): boolean => isWithin(byte, 0xa1, 0xfe)

let addedSyllables: number[] | undefined

/** Windows adds all the Hangul syllables that KS X 1001 lacks, in the order of Unicode. */
function findAddedSyllables(): number[] {
  const basic = new Set<number>()
  for (let lead = 0xb0; lead <= 0xc8; lead++) {
    for (let trail = 0xa1; trail <= 0xfe; trail++) basic.add(askRuntime('euc-kr', lead, trail))
  }
  const all = Array.from({ length: 11_172 }, (_, i) => 0xac00 + i)
  return all.filter((syllable) => !basic.has(syllable))
}

/** They fill rows of 178 places, and from the lead 0xa1 on the 84 places that KS X 1001 leaves. */
function addedSyllable(lead: number, trail: number): number {
  let column: number
  if (isWithin(trail, 0x41, 0x5a)) column = trail - 0x41
  else if (isWithin(trail, 0x61, 0x7a)) column = trail - 0x61 + 26
  else if (isWithin(trail, 0x81, 0xfe)) column = trail - 0x81 + 52
  else return INVALID
  const row = lead < 0xa1 ? (lead - 0x81) * 178 : 32 * 178 + (lead - 0xa1) * 84
  addedSyllables ??= findAddedSyllables()
  return addedSyllables[row + column] ?? INVALID
}

export const korean: Table = /* @__PURE__ */ remembered((lead, trail) => {
  if (!isHigh(lead) || !isHigh(trail)) return addedSyllable(lead, trail)
  if (lead === 0xa2 && trail === 0xe6) return 0x20ac
  if (lead === 0xa2 && trail === 0xe7) return 0xae
  return askRuntime('euc-kr', lead, trail)
})

/** Runs of Big5 that Node lacks: the first and last code, and the first character. */
const BIG5_RUNS: [first: number, last: number, character: number][] = [
  [0xa3c0, 0xa3df, 0x2400], // Pictures of control characters
  [0xa3e0, 0xa3e0, 0x2421],
  [0xc6a1, 0xc6aa, 0x2460], // Numbers in circles, in brackets, and Roman ones
  [0xc6ab, 0xc6b4, 0x2474],
  [0xc6b5, 0xc6be, 0x2170],
  [0xc6e7, 0xc6fe, 0x3041], // Hiragana
  [0xc740, 0xc77a, 0x3059],
  [0xc77b, 0xc77e, 0x30a1], // Katakana
  [0xc7a1, 0xc7f2, 0x30a5],
  [0xc7f3, 0xc7f8, 0x410], // Cyrillic
  [0xc7f9, 0xc7f9, 0x401],
  [0xc7fa, 0xc7fe, 0x416],
  [0xc840, 0xc85a, 0x41b],
  [0xc85b, 0xc85b, 0x451],
  [0xc85c, 0xc875, 0x436],
  [0xf9fe, 0xf9fe, 0xffed],
]

export const big5: Table = /* @__PURE__ */ remembered((lead, trail) => {
  if (!isWithin(trail, 0x40, 0x7e) && !isHigh(trail)) return INVALID
  const code = (lead << 8) | trail
  const run = BIG5_RUNS.find(([first, last]) => isWithin(code, first, last))
  if (run) return run[2] + code - run[0]
  const found = askRuntime('big5', lead, trail)
  // From 0x87 on lie Hong Kong's characters, for which Node gives private ones that mean nothing.
  return lead >= 0x87 && isWithin(found, 0xe000, 0xf8ff) ? INVALID : found
})

export const shiftJis: Table = /* @__PURE__ */ remembered((lead, trail) =>
  isWithin(trail, 0x40, 0xfc) && trail !== 0x7f ? askRuntime('shift_jis', lead, trail) : INVALID,
)

/** JIS X 0208, by its bytes in EUC-JP. */
export const jis0208: Table = /* @__PURE__ */ remembered((lead, trail) =>
  isHigh(trail) ? askRuntime('euc-jp', lead, trail) : INVALID,
)

/** JIS X 0212, by the bytes that follow 0x8f in EUC-JP. */
export const jis0212: Table = /* @__PURE__ */ remembered((lead, trail) =>
  isHigh(trail) ? askRuntime('euc-jp', 0x8f, lead, trail) : INVALID,
)

export const gbk: Table = /* @__PURE__ */ remembered((lead, trail) =>
  isWithin(trail, 0x40, 0xfe) && trail !== 0x7f ? askRuntime('gb18030', lead, trail) : INVALID,
)

/** The characters of four bytes are numbered. These many are in Unicode's first plane. */
const GB18030_BASIC = 39_420
/** From this number on, the other planes follow in order. */
const GB18030_PLANES = 189_000

let gb18030Basic: string | undefined

function findGb18030Basic(): string {
  const bytes = new Uint8Array(GB18030_BASIC * 4)
  for (let i = 0; i < GB18030_BASIC; i++)
    bytes.set(
      [0x81 + i / 12_600, 0x30 + ((i / 1260) % 10), 0x81 + ((i / 10) % 126), 0x30 + (i % 10)],
      i * 4,
    )
  return new TextDecoder('gb18030').decode(bytes)
}

/** The text of four bytes, by their number. */
export function gb18030(pointer: number): number {
  if (pointer < GB18030_BASIC) {
    gb18030Basic ??= findGb18030Basic()
    return gb18030Basic.charCodeAt(pointer)
  }
  const offset = pointer - GB18030_PLANES
  if (!isWithin(offset, 0, 0xfffff)) return INVALID
  return (0xd800 + (offset >> 10)) | ((0xdc00 + (offset & 0x3ff)) << 16)
}
