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

/** The error for a reader that comes after a stream was drained, and would find it empty. */
export function drainedError(stream: object): TypeError | undefined {
  if (!isDraining(stream) || !stream.readableEnded || !(stream.bytesRead > 0)) return undefined
  return new TypeError(
    `Cannot read the stream: it has ended, and its ${stream.bytesRead} bytes are gone. Node discards the unread output of a child process when the child exits, so make the reader right after spawn, before any await`,
  )
}
