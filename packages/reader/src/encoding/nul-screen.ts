// UTF-16 and UTF-32 without a BOM are often valid UTF-8, with NULs between the letters. Stray NULs
// also occur in real text, as in a log that was cut by a crash. This tells the two apart.
import { Buffer, isUtf8 } from 'node:buffer'
import { asBuffer } from './decoder.js'

/** How far into the input a NUL can give wide text away, and how far beyond it the proof may lie. */
const RANGE = 4096

type Verdict = 'UTF-16' | 'UTF-32' | 'data' | 'more'

const isBreak = (character: string | undefined): boolean => character === '\n' || character === '\r'

/** Whether these bytes, one in each character, read as ordinary text in UTF-8. */
function isPlain(bytes: string): boolean {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are the high bytes of Greek, Cyrillic and the like
  return !/[\x01-\x08\x0e-\x10]/.test(bytes) && isUtf8(Buffer.from(bytes, 'latin1'))
}

/** Judges the first NUL. Wide text has them between its ASCII letters, and beside every line end. */
function judge(head: string, nul: number, isAll: boolean): Verdict {
  const [before, tail] = [head.slice(0, nul), head.slice(nul, nul + RANGE)]
  const isComplete = isAll || tail.length === RANGE
  if (tail.length < 5 && !isComplete) return 'more'
  if (tail[1] === '\0') return /^\0{3}[^\0](\0|$)/.test(tail) ? 'UTF-32' : 'data'
  if (tail[2] !== '\0' && !isBreak(before.at(-1)) && !isBreak(tail[1])) return 'data'
  const lineEnd = tail.slice(2).search(/[\r\n]/) + 2
  if (lineEnd >= 2 && tail[lineEnd - 1] === '\0') return 'UTF-16'
  if (lineEnd >= 2 && lineEnd + 1 < tail.length)
    return tail[lineEnd + 1] === '\0' ? 'UTF-16' : 'data'
  if (!isComplete) return 'more'
  return lineEnd < 2 && (tail[2] === '\0' || !isPlain(before)) ? 'UTF-16' : 'data'
}

/** Watches the start of an input. Its verdict does not depend on how the input is cut. */
export class NulScreen {
  /** Set once no NUL can be a sign any more. */
  isOver = false
  /** The bytes that were passed, one in each character. */
  #passed = ''

  /** How many of the `bytes` at hand may be decoded now, and the fault that follows them, if any. */
  screen(bytes: Uint8Array, ended: boolean): [length: number, fault?: string] {
    const skipped = this.#passed.length
    const head = this.#passed + asBuffer(bytes).toString('latin1', 0, 2 * RANGE - skipped)
    const [nul, lf] = [head.indexOf('\0') >>> 0, head.indexOf('\n') >>> 0]
    // Wide text has no line without a NUL.
    const hasPlainLine = lf + 1 < Math.min(nul, head.length) && isPlain(head.slice(0, lf))
    if (hasPlainLine || nul >= RANGE) {
      this.isOver = hasPlainLine || head.length >= RANGE
      return [bytes.length]
    }
    const verdict = judge(head, nul, ended && bytes.length + skipped === head.length)
    if (verdict === 'more') return [nul - skipped]
    this.isOver = true
    if (verdict === 'data') return [bytes.length]
    const label = verdict.toLowerCase()
    return [
      nul - skipped,
      `its NUL bytes suggest ${verdict} without a BOM. Name the encoding: ${label}le or ${label}be, or utf-8 if they belong there`,
    ]
  }

  pass(bytes: Uint8Array): void {
    this.#passed += asBuffer(bytes).toString('latin1')
  }
}
