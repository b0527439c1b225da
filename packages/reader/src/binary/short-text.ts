// The quick ways to read and write a short string of UTF-8. For a few characters of ASCII, a loop
// beats the call into Node. Beyond those, making a view for each string costs more than that call.
import type { Buffer } from 'node:buffer'
import { asBuffer, REPLACEMENT } from '../encoding/decoder.js'

/** V8 keeps a longer string that was joined from pieces as those pieces. */
export const MAX_READ = 12
export const MAX_WRITTEN = 32

/** The text of the bytes, or nothing if one is not ASCII. */
export function readAscii(bytes: Uint8Array, at: number, size: number): string | undefined {
  const end = at + size
  let text = ''
  let all = 0
  let i = at
  for (; i + 4 <= end; i += 4) {
    const a = bytes[i] as number
    const b = bytes[i + 1] as number
    const c = bytes[i + 2] as number
    const d = bytes[i + 3] as number
    all |= a | b | c | d
    text += String.fromCharCode(a, b, c, d)
  }
  for (; i < end; i++) {
    all |= bytes[i] as number
    text += String.fromCharCode(bytes[i] as number)
  }
  return all > 127 ? undefined : text
}

/** Gives false if the text is not ASCII. It may have stored a part of it by then. */
export function writeAscii(bytes: Uint8Array, at: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code > 127) return false
    bytes[at + i] = code
  }
  return true
}

/** From this size on, the scanners' decoder is the faster one. */
const MAX_UTF8 = 256

/** One view for each storage. It is held weakly, since an idle buffer gives its storage up. */
const views = new WeakMap<Uint8Array, Buffer>()

function viewOf(bytes: Uint8Array): Buffer {
  let view = views.get(bytes)
  if (view === undefined) {
    view = asBuffer(bytes)
    views.set(bytes, view)
  }
  return view
}

/** The text of the bytes, or nothing if it is long or may be invalid. */
export function readUtf8(bytes: Uint8Array, at: number, size: number): string | undefined {
  if (size > MAX_UTF8) return undefined
  const text = viewOf(bytes).toString('utf8', at, at + size)
  return text.includes(REPLACEMENT) ? undefined : text
}

/** Stores a text for which there is room, and gives its size. */
export function writeUtf8(bytes: Uint8Array, at: number, text: string): number {
  return viewOf(bytes).write(text, at, Math.min(text.length * 3, bytes.length - at))
}
