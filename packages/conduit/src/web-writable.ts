import { Writable } from 'node:stream'

/**
 * A Node stream that writes to a web stream, and closes it only when it is ended. `Writable.fromWeb`
 * also closes it when it is destroyed, and on Node 20 it mishandles writes that have queued up.
 */
export function webWritable(stream: WritableStream<Uint8Array>): Writable {
  const writer = stream.getWriter()
  const writable = new Writable({
    write(chunk: Uint8Array, _encoding, done) {
      writer.write(chunk).then(
        () => done(),
        (reason) => done(failureOf(reason)),
      )
    },
    final(done) {
      // Closing a stream that has failed gives a TypeError, and only `closed` has the reason.
      writer.close().catch(() => {})
      writer.closed.then(
        () => done(),
        (reason) => done(failureOf(reason)),
      )
    },
    destroy(error, done) {
      // This does nothing to a stream that has closed or failed, and waits for a write under way.
      writer.abort(error).catch(() => {})
      done(error)
    },
  })
  writer.closed.catch((reason) => writable.destroy(failureOf(reason)))
  return writable
}

/** A web stream may fail without a reason, which a Node stream would take for success. */
function failureOf(reason: unknown): Error {
  return (reason ||
    Object.assign(new Error('the other side is closed'), { code: 'EPIPE' })) as Error
}
