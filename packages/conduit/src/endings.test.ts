// The far side tells an abort from a close, and its own failure reaches us with its cause.
import { once } from 'node:events'
import { createWriteStream } from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { join } from 'node:path'
import { PassThrough, Writable } from 'node:stream'
import { buffer, text as readText } from 'node:stream/consumers'
import { createBrotliDecompress, createGunzip, gzipSync } from 'node:zlib'
import {
  connect,
  fromNodeStream,
  fromWebStream,
  gunzip,
  gzip,
  listen,
  MemoryConduit,
  pipe,
  toNodeStream,
  toReadableStream,
} from '@x/conduit'
import { conformance } from '@x/conduit/testing'
import { yieldNow } from '@x/scheduler'
import { describe, expect, onTestFinished, test } from 'vitest'
import { failure, tempDir } from '#test-support'
import { skipIf, skipUnderWine } from '#test-support/systems'
import { tlsSettings } from '#test-support/tls'

const isNode = !process.versions.bun && !process.versions.deno
const BROKEN = /ECONNRESET|EPIPE/
const LOST_RESET = 'Wine reports a TCP reset that comes with data as an end'

async function sockets(address = { port: 0 }, onServer = {}, onClient = onServer) {
  await using listener = await listen(address, onServer)
  const ends = await Promise.all([connect(listener.address, onClient), listener.accept()])
  onTestFinished(() => Promise.all(ends.map((end) => end.abort())))
  return ends
}
const tlsSockets = () => sockets({ port: 0 }, ...tlsSettings().map((tls) => ({ tls })))
const unixSockets = () => sockets({ path: join(tempDir(), 's') })

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections?.()
  })
  return { host: '127.0.0.1', port: server.address().port }
}

/** A POST that the server has begun to handle. */
async function exchange() {
  const server = http.createServer()
  const outgoing = http.request({ ...(await listening(server)), method: 'POST', agent: false })
  outgoing.on('error', () => {}).flushHeaders()
  const [request, response] = await once(server, 'request')
  return { outgoing, request, response }
}

async function download() {
  const { outgoing, response } = await exchange()
  outgoing.end()
  response.flushHeaders()
  const [incoming] = await once(outgoing, 'response')
  return [response, incoming].map((stream) => fromNodeStream(stream))
}

async function http2Streams() {
  const server = http2.createServer()
  const { host, port } = await listening(server)
  const session = http2.connect(`http://${host}:${port}`)
  onTestFinished(() => session.destroy())
  const outgoing = session.request({ ':method': 'POST' })
  const [incoming] = await once(server, 'stream')
  incoming.respond()
  return [outgoing, incoming]
}

/** The targets for a kind that comes as two ends, of which the first writes. */
const twoEnds = (open, cause = BROKEN) => ({
  async watched() {
    const [conduit, far] = await open()
    return { conduit, received: () => buffer(far).finally(() => far.abort()) }
  },
  async failing() {
    const [far, conduit] = await open()
    const send = (bytes) => far.writeAll(bytes).then(() => far.flush())
    return { conduit, send, fail: () => far.abort(), cause }
  },
})

/** The target for the end that writes, when the end that reads aborts. */
const writerOf = (open, cause = BROKEN) => ({
  async failing() {
    const [conduit, far] = await open()
    return { conduit, fail: () => far.abort(), cause }
  },
})

const EVERYWHERE = {
  pipe: twoEnds(pipe),
  'a pipe that is written': writerOf(pipe),
  'gzip over a pipe': twoEnds(() => pipe().map((end, i) => end.attach(i ? gunzip() : gzip()))),
  'gzip in memory': {
    watched() {
      const closed = withResolvers()
      const conduit = new MemoryConduit().attach(gzip()).attach({ unbind: closed.resolve })
      const read = () => buffer(new MemoryConduit(conduit.bytes).attach(gunzip()))
      return { conduit, received: () => closed.promise.then(read) }
    },
  },
  'to a Node stream and back': twoEnds(() =>
    pipe().map((end) => fromNodeStream(toNodeStream(end))),
  ),
  'to a web stream and back': twoEnds(() => {
    const [near, far] = pipe()
    return [near, fromWebStream(toReadableStream(far))]
  }),
  'a Node stream': {
    watched() {
      const stream = new PassThrough()
      return { conduit: fromNodeStream({ writable: stream }), received: () => buffer(stream) }
    },
    failing() {
      const stream = new PassThrough()
      const send = (bytes) => stream.write(bytes)
      return { conduit: fromNodeStream(stream), send, fail: (error) => stream.destroy(error) }
    },
  },
  'a Node stream that is written': {
    failing() {
      const stream = new PassThrough()
      return { conduit: fromNodeStream(stream), fail: (error) => stream.destroy(error) }
    },
  },
  'a web stream': {
    watched() {
      const { readable, writable } = new TransformStream()
      return { conduit: fromWebStream(writable), received: () => buffer(readable) }
    },
    failing() {
      let controller
      const conduit = fromWebStream(new ReadableStream({ start: (given) => (controller = given) }))
      const send = (bytes) => controller.enqueue(bytes)
      return { conduit, send, fail: (error) => controller.error(error) }
    },
  },
  'a web stream that is written': {
    failing() {
      const { readable, writable } = new TransformStream()
      return { conduit: fromWebStream(writable), fail: (error) => readable.cancel(error) }
    },
  },
}

const ON_NODE = {
  tcp: twoEnds(sockets),
  'tcp that is written': writerOf(sockets),
  'tcp that gathers': twoEnds(() => sockets({ port: 0 }, { gather: true })),
  'tls from the client': twoEnds(tlsSockets),
  'tls from the server': twoEnds(async () => (await tlsSockets()).reverse()),
  'tls that is written': writerOf(tlsSockets),
  'a Unix socket that is written': writerOf(unixSockets),
  'an HTTP request': twoEnds(async () => {
    const { outgoing, request } = await exchange()
    return [outgoing, request].map((stream) => fromNodeStream(stream))
  }),
  'an HTTP response': twoEnds(download),
  'an HTTP response that is written': writerOf(download),
  'an HTTP/2 stream': twoEnds(
    async () => (await http2Streams()).map((stream) => fromNodeStream(stream)),
    /NGHTTP2_INTERNAL_ERROR/,
  ),
  "Node's own adapter to a web stream": {
    watched() {
      const { readable, writable } = new TransformStream()
      const conduit = fromNodeStream(Writable.fromWeb(writable))
      return { conduit, received: () => buffer(readable) }
    },
  },
}

function withResolvers() {
  let resolve
  const promise = new Promise((given) => (resolve = given))
  return { promise, resolve }
}

describe.each(Object.entries({ ...EVERYWHERE, ...(isNode && ON_NODE) }))('%s', (kind, target) => {
  const readsTcp = /^(tcp|tcp that gathers|tls from .*)$/.test(kind)
  for (const { name, run } of conformance(target)) {
    test(name, () => {
      if (readsTcp && /sees an abort|failure/.test(name)) skipUnderWine(LOST_RESET)
      return run()
    })
  }
})

test('the conformance suite fails a far side that sees a clean end, and a wrong cause', async () => {
  const watched = () => ({ conduit: new MemoryConduit(), received: async () => new Uint8Array() })
  const aborts = conformance({ watched }).filter(({ name }) => name.includes('sees an abort'))
  expect(aborts).toHaveLength(3)
  for (const { run } of aborts) await expect(run()).rejects.toThrow('took an abort for a clean end')
  for (const { run } of conformance(twoEnds(pipe, /another cause/)).slice(-2))
    await expect(run()).rejects.toThrow('another cause')
})

describe.runIf(isNode)('sockets', () => {
  const kinds = Object.entries({ tcp: sockets, tls: tlsSockets, unix: unixSockets })

  test.each(kinds)('%s: a close with input unread is a clean end', async (kind, open) => {
    skipIf(
      kind === 'unix' && process.platform === 'darwin',
      'a Unix socket holds only 8 KiB on macOS',
    )
    for (const reply of ['', 'bye']) {
      const [client, server] = await open()
      // The server's stream stops reading after the first of these, so the system holds the last.
      for (const size of [100_000, 50_000, 10]) {
        await client.writeAll(new Uint8Array(size))
        await client.flush().then(yieldNow).then(yieldNow)
      }
      await server.writeAll(reply)
      await server.close()
      expect(await readText(client)).toBe(reply)
    }
  })

  test.each(kinds.slice(0, 2))('%s: a half-closed client sees an abort', async (_, open) => {
    skipUnderWine(LOST_RESET)
    const [client, server] = await open()
    await client.closeWrite()
    expect(await readText(server)).toBe('')
    await server.writeAll('half a rep')
    await server.flush()
    await server.abort()
    expect((await failure(readText(client))).code).toBe('ECONNRESET')
    await server.disconnected()
  })

  test.each(kinds.slice(0, 2))('%s: an abort at any step of a close frees it', async (_, open) => {
    for (let steps = 0; steps < 30; steps += 3) {
      const [client] = await open()
      const closed = new Promise((resolve) => client.socket.on('close', resolve))
      const closing = client.close().catch(() => {})
      for (let i = 0; i < steps; i++) await new Promise((resolve) => process.nextTick(resolve))
      await Promise.all([client.abort(), closing, closed])
    }
  })

  test('a Node stream that was only read, to its end, closes cleanly', async () => {
    const [client, server] = await sockets()
    await client.writeAll('all')
    await client.closeWrite()
    const stream = toNodeStream(server)
    expect(await readText(stream)).toBe('all')
    // Some versions of Node leave the stream open here.
    if (!stream.destroyed) stream.end()
    expect(await readText(client)).toBe('')
  })
})

describe.runIf(isNode)('HTTP', () => {
  test('closing a request leaves its response to be read', async () => {
    const { outgoing, request, response } = await exchange()
    const answered = once(outgoing, 'response')
    const upload = fromNodeStream(outgoing)
    await upload.writeAll('body').then(() => upload.close())
    response.end(`got ${await readText(request)}`)
    expect(await readText((await answered)[0])).toBe('got body')
  })

  test.each(['close', 'abort'])('an HTTP/1.0 client can tell a %s', async (ending) => {
    if (ending === 'abort') skipUnderWine(LOST_RESET)
    const server = http.createServer()
    await using client = fromNodeStream(net.connect(await listening(server)))
    await client.writeAll('GET / HTTP/1.0\r\n\r\n')
    const body = fromNodeStream((await once(server, 'request'))[1])
    await body.writeAll('part').then(() => body.flush())
    await body[ending]()
    const result = await readText(client).catch((error) => error.code)
    expect(result).toMatch(ending === 'close' ? /\r\n\r\npart$/ : /^ECONNRESET$/)
  })

  test('an HTTP/2 response whose connection is lost has no clean end', async () => {
    const [outgoing, incoming] = await http2Streams()
    await using body = fromNodeStream({ readable: outgoing.end() })
    incoming.write('part')
    await body.read(new Uint8Array(4))
    await readText(incoming.iterator({ destroyOnReturn: false }))
    incoming.session.destroy()
    await expect(buffer(body)).rejects.toThrow('NGHTTP2_CANCEL')
  })
})

test("an abort is no 'error' to the listeners of a Node stream", async () => {
  const stream = new PassThrough()
  await Promise.all([once(stream, 'close'), fromNodeStream(stream).abort()])
  expect([stream.errored, stream.writableFinished]).toEqual([null, false])
})

test.each([
  [createGunzip, Buffer.from('plain text here')],
  [createGunzip, gzipSync('plain text here').subarray(0, 15)],
  [createBrotliDecompress, Buffer.from('plain text here')],
])("a decompressor's failure keeps its own reason (%#)", async (create, bytes) => {
  const error = await failure(buffer(fromNodeStream({ readable: create().end(bytes) })))
  expect(error.message).toBe(`Cannot read a stream: ${error.cause.message} (${error.code})`)
})

test('a stream that failed before anything was written fails the close', async () => {
  const stream = createWriteStream(join(tempDir(), 'missing', 'file'))
  const conduit = fromNodeStream(stream)
  await once(stream, 'error')
  await expect(conduit.close()).rejects.toMatchObject({ code: 'ENOENT' })
})

test.each([
  ['write', new Error('quota'), 'quota'],
  ['write', 'quota', 'quota'],
  ['write', undefined, 'EPIPE'],
  ['close', new Error('quota'), 'quota'],
  ['close', undefined, 'EPIPE'],
])('a web stream whose %s fails with %s fails the close', async (step, reason, message) => {
  const conduit = fromWebStream(new WritableStream({ [step]: () => Promise.reject(reason) }))
  await Promise.all(['a', 'b', 'c'].map((part) => conduit.writeAll(Buffer.from(part))))
  await expect(conduit.close()).rejects.toThrow(message)
})
