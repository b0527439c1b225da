// How each side says that it sends no more. A Unix socket half-closes. A named pipe cannot, so there
// the client sends a mark, and the server's end is its close.
import { Buffer } from 'node:buffer'
import { EOF, type Filter, IoError, type SocketConduit } from '@x/conduit'
import type { WaitOptions } from '@x/scheduler'
import { hasHalfClose } from './system.js'

/** No valid line holds it, since UTF-8 has no byte 0xFF. */
const END_MARK = Buffer.from('\xff\x04end\n', 'latin1')

/** Sends the client's last text, and its end. */
export async function endRequests(
  connection: SocketConduit,
  last = '',
  options?: WaitOptions,
): Promise<void> {
  if (hasHalfClose) {
    if (last !== '') await connection.writeAll(last, options)
    await connection.closeWrite(options)
    return
  }
  // Earlier requests that were lost are a failure, which the mark's own must not hide.
  await connection.flush(options)
  try {
    // In one write, since a second would fail if the command had made the server close.
    await connection.writeAll(Buffer.concat([Buffer.from(last), END_MARK]), options)
    await connection.flush(options)
  } catch (error) {
    // As with a half-close, a server that has closed needs no end, and its replies are still to read.
    const isEndAlone = last === '' && error instanceof IoError && error.code === 'EPIPE'
    if (!isEndAlone) throw error
  }
}

/** Passes on the server's last reply, ahead of its close. */
export function endReplies(connection: SocketConduit): Promise<void> {
  return hasHalfClose ? connection.closeWrite() : connection.flush()
}

/** Makes the input of a server's connection end where its client says so. */
export function watchForEnd(connection: SocketConduit): void {
  if (!hasHalfClose) connection.attach(untilMark(), { side: 'input' })
}

function untilMark(): Filter {
  let held = Buffer.alloc(0)
  let hasEnded = false
  /** The held bytes that are surely no part of a mark. */
  const countSure = (): number => (hasEnded ? held.length : held.length - markBegun(held))
  return {
    async read(into, next, options) {
      while (countSure() === 0) {
        if (hasEnded) return EOF
        const count = await next.read(into, options)
        if (count !== EOF) held = Buffer.concat([held, into.subarray(0, count)])
        const mark = held.indexOf(END_MARK)
        if (mark >= 0) held = held.subarray(0, mark)
        hasEnded = count === EOF || mark >= 0
      }
      const count = held.copy(into, 0, 0, countSure())
      held = held.subarray(count)
      return count
    },
  }
}

/** The length of the first part of a mark that `bytes` end with. */
function markBegun(bytes: Buffer): number {
  for (let length = END_MARK.length - 1; length > 0; length--) {
    if (bytes.subarray(-length).equals(END_MARK.subarray(0, length))) return length
  }
  return 0
}
