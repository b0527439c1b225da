import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'

/**
 * Destroys a stream that is no longer read. Destroying the request of an HTTP/1 server would close
 * its socket and lose the response, so this takes the socket away first, as Node's own iterator does.
 */
export function destroyReadable(stream: Readable): void {
  const { httpVersionMajor, method } = stream as Partial<IncomingMessage>
  if (httpVersionMajor === 1 && method) Reflect.set(stream, 'socket', null)
  stream.destroy?.()
}
