import type { Socket } from 'node:net'
import { ownTimers } from '@x/internal'

/** How long a closed socket waits for its peer's end: through silence, and in all. */
const SILENCE_MS = 5000
const LONGEST_MS = 30_000
/** So little output fits the peer's first window, and has left by the time that it is flushed. */
const FIRST_WINDOW = 14_000

/** Lets go of a socket, plain or TLS, so that the peer can tell whole output from output cut off. */
export function hangUp(socket: Socket, outputComplete: boolean): void {
  const isTcp = !socket.destroyed && socket.remoteAddress !== undefined
  if (isTcp && outputComplete && socket.bytesWritten > 0 && !socket.readableEnded) linger(socket)
  // A reset keeps the peer from taking output that was cut off for the whole.
  else if (isTcp && socket.writableLength > 0 && !('encrypted' in socket)) socket.resetAndDestroy()
  else socket.destroy()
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
