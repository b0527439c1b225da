import type { Socket } from 'node:net'
import { ownTimers } from '@x/internal'
import { discardUnread, resetTls } from './descriptor.js'

/** How long a closed socket waits for its peer's end: through silence, and in all. */
const SILENCE_MS = 5000
const LONGEST_MS = 30_000
/** So little output fits the peer's first window, and has left by the time that it is flushed. */
const FIRST_WINDOW = 14_000

const isOpenTcp = (socket: Socket): boolean =>
  !socket.destroyed && socket.remoteAddress !== undefined

/**
 * Lets go of a socket, plain or TLS, whose output is whole, so that the peer sees a clean end.
 *
 * @param ownsInput Whether input that is still unread is nobody else's, as standard input may be.
 */
export function hangUp(socket: Socket, ownsInput: boolean): void {
  if (socket.readableEnded) {
    socket.destroy()
  } else if (isOpenTcp(socket)) {
    if (socket.bytesWritten > 0) linger(socket)
    else socket.destroy()
  } else {
    if (ownsInput) discardUnread(socket)
    socket.destroy()
  }
}

/** Lets go of a socket so that the peer sees its output as cut off. A Unix socket has no way to. */
export function reset(socket: Socket): void {
  // All of this output is with the system, and Node leaks a socket that is reset while it shuts down.
  const isShuttingDown = socket.writableEnded && socket.writableLength === 0
  if (!isOpenTcp(socket) || isShuttingDown) socket.destroy()
  else if ('encrypted' in socket) resetTls(socket)
  else socket.resetAndDestroy()
}

/**
 * TCP answers input to a closed socket with a reset, which discards output that is still on its
 * way. So this discards input until the peer ends. Ending the process would close the socket too,
 * so it holds the process open while output may be on its way.
 */
function linger(socket: Socket): void {
  const { setTimeout, clearTimeout } = ownTimers()
  const destroy = (): void => void socket.destroy()
  const silence = setTimeout(destroy, SILENCE_MS)
  const longest = setTimeout(destroy, LONGEST_MS).unref()
  if (socket.bytesWritten <= FIRST_WINDOW) silence.unref()
  socket.on('data', () => silence.refresh().ref())
  socket.once('end', destroy).once('close', () => {
    clearTimeout(silence)
    clearTimeout(longest)
  })
  socket.resume().unref()
}
