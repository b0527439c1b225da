import { Socket } from 'node:net'

/**
 * Whether a stream's bytes flow away with nobody listening. Node does that to the output of a child
 * process when the child exits.
 */
export function isDraining(stream: object): stream is Socket {
  return (
    stream instanceof Socket &&
    stream.readableFlowing === true &&
    stream.listenerCount('data') === 0
  )
}

/**
 * For a reader that comes after a pipe was drained. Gives the check to make at the pipe's end, which
 * gives an error if nothing has come since. Before that, it may just be one whose start was read by
 * a listener that has left.
 */
export function drainCheck(stream: object): (() => TypeError | undefined) | undefined {
  if (!isDraining(stream) || stream.readableLength > 0 || !(stream.bytesRead > 0)) return undefined
  if (stream.remoteAddress !== undefined || (stream as { server?: unknown }).server)
    return undefined
  const lost = stream.bytesRead
  const message = `Cannot read the stream: it has ended, and its ${lost} bytes are gone. Node discards the unread output of a child process when the child exits, so make the reader right after spawn, before any await`
  return () => (stream.bytesRead === lost ? new TypeError(message) : undefined)
}
