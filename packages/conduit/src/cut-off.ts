import type { ServerResponse } from 'node:http'
import type { Readable, Writable } from 'node:stream'
import { destroyReadable } from '@x/internal'
import { reset } from './net/hang-up.js'

/** Whether it is a request or a response that is being sent over HTTP/1. */
export function isHttp1Output(stream: Readable | Writable): boolean {
  return 'chunkedEncoding' in stream
}

/** Destroys a stream that is no socket, so that whatever lies behind it knows of the abort. */
export function cutOff(stream: Readable | Writable): void {
  const reason = Object.assign(new Error('the other end aborted'), { code: 'ECONNRESET' })
  if (isHttp1Output(stream)) cutOffMessage(stream as ServerResponse)
  else if (typeof stream._destroy === 'function') destroyQuietly(stream, reason)
  else stream.destroy(reason)
}

/** A response with neither chunks nor a length ends with its connection, as in HTTP/1.0. */
function cutOffMessage(message: ServerResponse): void {
  const isFramed = message.chunkedEncoding || message.hasHeader('content-length')
  if (!isFramed && message.socket) reset(message.socket)
  message.destroy()
}

/**
 * Without a reason, an HTTP/2 stream or an adapter to a web stream ends cleanly. So the stream's
 * implementation gets one. Its listeners get no 'error', since their own program asked for this,
 * and that event would fail a program that awaits 'close'.
 */
function destroyQuietly(stream: Readable | Writable, reason: Error): void {
  const destroy = stream._destroy
  stream._destroy = (error, done) =>
    destroy.call(stream, error ?? reason, (failure) => done(failure === reason ? null : failure))
  destroyReadable(stream as Readable)
}
