import { Buffer } from 'node:buffer'
import type { MessageCodec } from '@x/channels/disk'

const LF = 10
/** What a line counts toward --queue-size, beside its length. */
export const LINE_OVERHEAD = 4
const COUNT_SIZE = 4

/** Lines that travel together, with an LF between them. One line alone may contain an LF itself. */
export interface Run {
  readonly count: number
  readonly bytes: Uint8Array
}

const searchable = (bytes: Uint8Array): Buffer =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

export const spaceOf = ({ count, bytes }: Run): number =>
  bytes.length - (count - 1) + count * LINE_OVERHEAD

/** The lines that a client sent. The last one needs no LF. */
export function runOf(text: Uint8Array): Run {
  const bytes = searchable(text.at(-1) === LF ? text.subarray(0, -1) : text)
  let count = 1
  for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) count++
  return { count, bytes }
}

export function* linesOf({ count, bytes }: Run): Generator<Uint8Array> {
  const text = searchable(bytes)
  for (let start = 0, left = count; left > 0; left--) {
    const end = left === 1 ? bytes.length : text.indexOf(LF, start)
    yield bytes.subarray(start, end)
    start = end + 1
  }
}

/** The first lines, for as long as `takes` says yes, and the others. */
export function split(
  run: Run,
  takes: (line: Uint8Array, index: number) => boolean,
): [Run | undefined, Run | undefined] {
  let [count, end] = [0, 0]
  for (const line of linesOf(run)) {
    if (!takes(line, count)) break
    count++
    end += line.length + 1
  }
  if (count === 0) return [undefined, run]
  if (count === run.count) return [run, undefined]
  return [
    { count, bytes: run.bytes.subarray(0, end - 1) },
    { count: run.count - count, bytes: run.bytes.subarray(end) },
  ]
}

/** Joins single lines into runs of about `size` bytes. The same lines always give the same runs. */
export function* packed(lines: Iterable<Uint8Array>, size: number): Generator<Run> {
  const separator = Uint8Array.of(LF)
  let parts: Uint8Array[] = []
  let length = 0
  const finish = (): Run => {
    const run = { count: parts.length / 2, bytes: Buffer.concat(parts, length - 1) }
    ;[parts, length] = [[], 0]
    return run
  }
  for (const line of lines) {
    const goesAlone = searchable(line).includes(LF)
    if (length > 0 && (goesAlone || length >= size)) yield finish()
    parts.push(line, separator)
    length += line.length + 1
    if (goesAlone) yield finish()
  }
  if (length > 0) yield finish()
}

let scratch = Buffer.alloc(0)

export const runCodec: MessageCodec<Run> = {
  encode({ count, bytes }) {
    const length = COUNT_SIZE + bytes.length
    if (scratch.length < length) scratch = Buffer.allocUnsafe(length)
    scratch.writeUInt32LE(count)
    scratch.set(bytes, COUNT_SIZE)
    return scratch.subarray(0, length)
  },
  decode: (message) => ({
    count: searchable(message).readUInt32LE(),
    bytes: message.subarray(COUNT_SIZE),
  }),
}
