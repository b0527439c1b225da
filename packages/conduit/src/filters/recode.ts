import { Buffer } from 'node:buffer'
import { Transform } from 'node:stream'
import { appendsToContent, checkKeys } from '@x/internal'
import type { Conduit } from '../conduit.js'
import { cursorOf } from '../cursor.js'
import { FilterError } from '../errors.js'
import type { Filter } from '../filter.js'
import { RECODE } from '../options.js'
import { charsetName, type Decode, decoderOf, encoderOf } from './charsets.js'
import { beginsWith } from './stored.js'
import { twoWay } from './transform.js'

/** Options of `recode`. */
export interface RecodeOptions {
  /** The encoding in which your program reads and writes. Default `utf-8`. */
  inner?: string | undefined
  /** `replace` puts U+FFFD for invalid bytes, and `?` for a character that an encoding lacks. */
  invalid?: 'throw' | 'replace' | undefined
  /** Begins the output with a byte order mark, unless it is appended. Only for UTF-8, -16 and -32. */
  bom?: boolean | undefined
}

/** The mark of UTF-32LE begins with that of UTF-16LE, so it comes first. */
const MARKS = Object.entries({
  'utf-8': [0xef, 0xbb, 0xbf],
  'utf-32le': [0xff, 0xfe, 0, 0],
  'utf-32be': [0, 0, 0xfe, 0xff],
  'utf-16le': [0xff, 0xfe],
  'utf-16be': [0xfe, 0xff],
})

/** Decodes as the byte order mark says, or else as `name`, and tells `onChoice` which it was. */
function markedDecoder(name: string, fatal: boolean, onChoice: (name: string) => void): Decode {
  let head = Buffer.alloc(0)
  let decode: Decode | undefined
  return (bytes) => {
    if (decode) return decode(bytes)
    if (bytes) head = Buffer.concat([head, bytes])
    const fitting = MARKS.filter(([, mark]) => mark.every((byte, i) => byte === (head[i] ?? byte)))
    if (bytes && fitting.some(([, mark]) => mark.length > head.length)) return ''
    const [found, mark] = fitting.find(([, mark]) => mark.length <= head.length) ?? [name, []]
    onChoice(found)
    decode = decoderOf(found, fatal)
    return decode(head.subarray(mark.length)) + (bytes ? '' : decode())
  }
}

/** Puts a byte order mark before the text that begins the conduit's content, and before no other. */
class Marker {
  #conduit: Conduit | undefined
  readonly #mark: Uint8Array
  #hasBegun = false
  /** The cursor's count of seeks at the time of the last text. */
  #seeks = 0

  constructor(encoding: string) {
    this.#mark = Uint8Array.from(MARKS.find(([name]) => name === encoding)?.[1] ?? [])
  }

  bind(conduit: Conduit): void {
    this.#conduit = conduit
  }

  /** `text` with a mark, if it needs one. */
  apply(text: string): string {
    if (this.#hasBegun && text === '') return text
    const cursor = this.#conduit && cursorOf(this.#conduit)
    const isRewound = cursor?.position === 0 && cursor.seeks > this.#seeks
    const needsMark = this.#hasBegun
      ? isRewound && !text.startsWith('\ufeff')
      : !this.#continuesText()
    this.#hasBegun = true
    this.#seeks = cursor?.seeks ?? 0
    return needsMark ? `\ufeff${text}` : text
  }

  #continuesText(): boolean {
    const conduit = this.#conduit
    if (conduit && cursorOf(conduit)?.position) return beginsWith(conduit, this.#mark)
    return appendsToContent(conduit)
  }
}

function converter(
  decode: Decode,
  from: string,
  to: string,
  fatal: boolean,
  marker?: Marker,
): Transform {
  const encode = encoderOf(to, fatal)
  const convert = (bytes: Uint8Array | undefined): Buffer => {
    if (!encode) {
      if (!bytes) return Buffer.alloc(0)
      throw new RangeError(`Cannot convert text to ${to}: that encoding can only be read`)
    }
    let text: string
    try {
      text = decode(bytes)
    } catch (cause) {
      const [code, what] = bytes
        ? (['ERR_DATA_CORRUPT', `is not valid ${from}`] as const)
        : (['ERR_DATA_TRUNCATED', 'ends within a character'] as const)
      throw new FilterError(code, `Cannot convert the text: it ${what}`, { cause })
    }
    const converted = encode(marker ? marker.apply(text) : text)
    if (converted) return converted
    const lacking = [...text].find((character) => !encode(character))
    throw new FilterError('ERR_DATA_CORRUPT', `Cannot convert the text: ${to} has no "${lacking}"`)
  }
  const pass = (
    bytes: Uint8Array | undefined,
    done: (error: Error | null, bytes?: Buffer) => void,
  ): void => {
    let converted: Buffer
    try {
      converted = convert(bytes)
    } catch (error) {
      done(error as Error)
      return
    }
    done(null, converted)
  }
  return new Transform({
    transform: (chunk, _encoding, done) => pass(chunk, done),
    flush: (done) => pass(undefined, done),
  })
}

/**
 * Converts text on both sides: the conduit carries `encoding`, and your program reads and writes
 * UTF-8. A byte order mark on the input overrides `encoding`, and is dropped.
 *
 * @example
 * ```ts
 * import { copy, MemoryConduit, recode, stdout } from '@x/conduit'
 *
 * const latin = new MemoryConduit(Uint8Array.of(0xe9, 10)).attach(recode('windows-1252'))
 * await using output = stdout()
 * await copy(latin, output) // => é
 * ```
 */
export function recode(encoding: string, options: RecodeOptions = {}): Filter {
  checkKeys('recode', options, RECODE)
  const { invalid = 'throw', bom = false } = options
  if (invalid !== 'throw' && invalid !== 'replace') {
    throw new RangeError(`invalid must be 'throw' or 'replace', got ${invalid}`)
  }
  const [outer, inner] = [charsetName(encoding), charsetName(options.inner ?? 'utf-8')]
  if (bom && !outer.startsWith('utf-')) throw new RangeError(`${outer} has no byte order mark`)
  const fatal = invalid === 'throw'
  // What a mark has said still holds after a seek into the text.
  let found = outer
  const forInput = (isAtStart: boolean): Transform => {
    const decode = isAtStart
      ? markedDecoder(outer, fatal, (name) => {
          found = name
        })
      : decoderOf(found, fatal)
    return converter(decode, outer, inner, fatal)
  }
  const marker = bom ? new Marker(outer) : undefined
  const forOutput = converter(decoderOf(inner, fatal), inner, outer, fatal, marker)
  const filter = twoWay(forInput, forOutput, { name: 'recode' })
  return {
    ...filter,
    bind(conduit) {
      filter.bind?.(conduit)
      marker?.bind(conduit)
    },
  }
}
