import type { Readable, Writable } from 'node:stream'
import { failureBehindEnd } from './net/descriptor.js'

/** The error codes of HTTP/2, by number (RFC 9113, section 7). */
const HTTP2_CODES = [
  'NO_ERROR',
  'PROTOCOL_ERROR',
  'INTERNAL_ERROR',
  'FLOW_CONTROL_ERROR',
  'SETTINGS_TIMEOUT',
  'STREAM_CLOSED',
  'FRAME_SIZE_ERROR',
  'REFUSED_STREAM',
  'CANCEL',
  'COMPRESSION_ERROR',
  'CONNECT_ERROR',
  'ENHANCE_YOUR_CALM',
  'INADEQUATE_SECURITY',
  'HTTP_1_1_REQUIRED',
]

/** Why a stream's input has stopped, given what Node reported. Gives nothing for a clean end. */
export function inputFailure(
  stream: Readable,
  reported: NodeJS.ErrnoException | null | undefined,
): Error | undefined {
  if (!reported) return http2Reset(stream) ?? failureBehindEnd(stream)
  return reported.code === 'ERR_STREAM_PREMATURE_CLOSE'
    ? (http2Reset(stream) ?? reported)
    : reported
}

/** Node ends an HTTP/2 stream cleanly when it is cancelled, or when its connection is lost. */
function http2Reset(stream: Readable): Error | undefined {
  const { rstCode } = stream as { rstCode?: number }
  if (!rstCode) return undefined
  const message = `Stream closed with error code NGHTTP2_${HTTP2_CODES[rstCode] ?? rstCode}`
  return Object.assign(new Error(message), { code: 'ERR_HTTP2_STREAM_ERROR' })
}

/** Why a write failed. A write that the destruction of its stream cut off does not say why. */
export function outputFailure(stream: Writable, reported: NodeJS.ErrnoException): Error {
  // On Windows libuv gives EOF for a write that the close of a pipe's other end cuts off.
  if (reported.code === 'EOF' && reported.syscall === 'write') return peerLeft()
  if (reported.code !== 'ECANCELED' && reported.code !== 'ERR_STREAM_DESTROYED') return reported
  // An HTTP message leaves the failure on its socket, and has none if the peer just left.
  const { socket } = stream as { socket?: Writable | null }
  return stream.errored ?? socket?.errored ?? (socket?.destroyed ? peerLeft() : reported)
}

function peerLeft(): Error {
  return Object.assign(new Error('the other side is closed'), { code: 'EPIPE' })
}
