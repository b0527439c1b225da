// Writes the source code that reads and writes one struct. Most of a small message's time would go to
// calls, so this code handles everyday values itself, with the shortcuts of the fields' codecs.
import type { SomeCodec } from './codec.js'
import { shortcuts } from './shortcuts.js'

export type Fields = [key: string, codec: SomeCodec][]

/** V8 does not optimise a very long function, so later fields of a struct are always calls. */
const MAX_SHORTCUTS = 64

/** How the code for one direction keeps `at`, its own place in the buffer. */
interface Direction {
  /** Sets `bytes`, `view`, `at` and `end` from the buffer. */
  look: string
  /** Moves the buffer to `at`. */
  handOver: string
}

/** The statements for all fields: a field's shortcut where it has one, and else its call. */
function fieldsCode(
  steps: { before: string; shortcut: string | undefined; call: string; after: string }[],
  { look, handOver }: Direction,
): string {
  const lines: string[] = []
  let isAhead = false
  for (const [i, { before, shortcut, call, after }] of steps.entries()) {
    const isQuick = shortcut !== undefined && i < MAX_SHORTCUTS
    if (isQuick !== isAhead) lines.push(isQuick ? look : handOver)
    isAhead = isQuick
    const tried = `field: { shortcut: { ${shortcut}; break field } ${handOver}; ${call}; ${look} }`
    lines.push(before, isQuick ? tried : call, after)
  }
  return [...lines, isAhead ? handOver : ''].join(';\n')
}

const READING: Direction = {
  look: 'bytes = buffer.bytes; view = buffer.view; at = buffer.position; end = buffer.limit',
  handOver: 'buffer.consume(at - buffer.position); budget.spend(spent); spent = 0',
}

const WRITING: Direction = {
  look: 'bytes = buffer.bytes; view = buffer.view; at = buffer.limit; end = buffer.capacity',
  handOver: 'buffer.claim(at - buffer.limit)',
}

/** The body of `read(reader)`. It calls `codec0` and so on. Keys are quoted as JSON. */
export function readingCode(fields: Fields): string {
  const steps = fields.map(([, codec], i) => ({
    before: '',
    shortcut: shortcuts.get(codec)?.read,
    call: `value = codec${i}.read(reader)`,
    after: `const value${i} = value`,
  }))
  return `
    const { buffer, budget, little } = reader
    let bytes, view, at, end, value, spent = 0
    ${fieldsCode(steps, READING)}
    return { ${fields.map(([key], i) => `${JSON.stringify(key)}: value${i}`).join(', ')} }`
}

/** The body of `write(writer, record)`. It also calls `inField`. */
export function writingCode(fields: Fields): string {
  const steps = fields.map(([key, codec], i) => ({
    before: `key = ${JSON.stringify(key)}; value = record[${JSON.stringify(key)}]`,
    shortcut: shortcuts.get(codec)?.write,
    call: `codec${i}.write(writer, value)`,
    after: '',
  }))
  return `
    const { buffer, little } = writer
    let bytes, view, at, end, value, key
    try { ${fieldsCode(steps, WRITING)} } catch (error) { throw inField(error, key) }`
}
