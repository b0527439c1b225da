// Hundreds of clients may wait for room at once. Each holds one run of whole lines, which is cut up
// only in its turn: an object for each waiting line would outlive the young generation and pile up.
import { Buffer } from 'node:buffer'
import { BufferedInput, BufferOverflowError, type Source } from '@x/buffer'
import type { Backlog } from './backlog.js'

const LF = 10
const BUFFER_SIZE = 16 * 1024

function upToLastLine(bytes: Uint8Array, from: number): number {
  const last = bytes.subarray(from).lastIndexOf(LF)
  return last < 0 ? -1 : from + last + 1
}

function* linesOf(run: Uint8Array): Generator<Uint8Array> {
  const searchable = Buffer.from(run.buffer, run.byteOffset, run.length)
  for (let start = 0; start < run.length; ) {
    const found = searchable.indexOf(LF, start)
    const end = found < 0 ? run.length : found
    yield run.subarray(start, end)
    start = end + 1
  }
}

/** Queues a client's lines until it ends. Its last line needs no LF. */
export async function receiveLines(
  client: Source,
  backlog: Backlog,
  maxLine: number,
): Promise<void> {
  const input = new BufferedInput(client, {
    bufferSize: Math.min(BUFFER_SIZE, maxLine + 1),
    maxCapacity: maxLine + 1,
  })
  try {
    for (let run = await input.scan(upToLastLine); run; run = await input.scan(upToLastLine))
      await backlog.add(linesOf(run))
  } catch (error) {
    if (!(error instanceof BufferOverflowError)) throw error
    throw new RangeError(`the line at byte ${input.offset} exceeds --max-line (${maxLine} bytes)`)
  }
}
