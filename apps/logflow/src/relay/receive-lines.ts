import { BufferedInput, BufferOverflowError, type Source } from '@x/buffer'
import type { Backlog } from './backlog.js'
import { runOf } from './run.js'

const LF = 10
/** Each client stores one buffer at a time, so this is also its share of a sync. */
const BUFFER_SIZE = 64 * 1024

function upToLastLine(bytes: Uint8Array, from: number): number {
  const last = bytes.subarray(from).lastIndexOf(LF)
  return last < 0 ? -1 : from + last + 1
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
      await backlog.add(runOf(run))
  } catch (error) {
    if (!(error instanceof BufferOverflowError)) throw error
    throw new RangeError(`the line at byte ${input.offset} exceeds --max-line (${maxLine} bytes)`)
  }
}
