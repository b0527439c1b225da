// What Node's sockets offer no public way to. Where the handle is not as expected, each does nothing.
// On Windows a socket has no descriptor, and needs none: libuv reports an end there only when a read
// gives one, and a pipe that is closed with input unread gives its peer a clean end.
import { fstatSync, readSync } from 'node:fs'
import { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import { hasNodeHandles } from '../runtime.js'

interface Handle {
  fd?: number
  /** Under TLS, the handle of the connection. */
  _parent?: { close: unknown; reset?: unknown }
}

/** More than the system holds for a Unix socket by default, and a bound on a peer that sends on. */
const MOST_DISCARDED = 4 * 2 ** 20
let scratch: Uint8Array | undefined

function handleOf(socket: Socket): Handle | undefined {
  return hasNodeHandles ? ((socket as { _handle?: Handle | null })._handle ?? undefined) : undefined
}

/** Reads past Node's stream, and gives the count. */
function discardSome(fd: number): number {
  scratch ??= new Uint8Array(64 * 1024)
  return readSync(fd, scratch)
}

/**
 * The failure of a TCP connection whose stream has just ended, if it has one. When a reset comes
 * together with data, Node 20 reports an end without asking the system again.
 */
export function failureBehindEnd(stream: Readable): Error | undefined {
  if (!(stream instanceof Socket) || stream.localPort === undefined) return undefined
  const fd = handleOf(stream)?.fd ?? -1
  try {
    // Unlike an empty write, a read succeeds if the peer had ended its output before the reset.
    if (fd >= 0) discardSome(fd)
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (code === 'ECONNRESET' || code === 'ETIMEDOUT') return error as Error
  }
  return undefined
}

/** Whether the end of the input has arrived. `readableEnded` waits until all before it is read. */
export function hasReceivedEnd(socket: Socket): boolean {
  const state = (socket as { _readableState?: { ended?: boolean } })._readableState
  return state?.ended ?? socket.readableEnded
}

/** A Unix socket that is closed with input unread gives its peer ECONNRESET in place of the end. */
export function discardUnread(socket: Socket): void {
  const fd = handleOf(socket)?.fd ?? -1
  try {
    // Plain stats of a socket would upset the module loader of Node 20.
    if (fd < 0 || !fstatSync(fd, { bigint: true }).isSocket()) return
    for (let total = 0; total < MOST_DISCARDED; ) {
      const count = discardSome(fd)
      if (count === 0) return
      total += count
    }
  } catch {
    // EAGAIN says that nothing is left, and any other error that the peer is gone.
  }
}

/**
 * `resetAndDestroy` refuses a TLS socket, and a peer in Node takes a connection that just closes for
 * a clean end. So this has the connection below reset when Node closes it.
 */
export function resetTls(socket: Socket): void {
  const connection = handleOf(socket)?._parent
  if (typeof connection?.reset === 'function') connection.close = connection.reset
  socket.destroy()
}
