import { execFileSync, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createWriteStream, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import tls from 'node:tls'
import { brotliCompressSync, gunzipSync, gzipSync } from 'node:zlib'
import { ConcurrentAccessError } from '@x/buffer'
import {
  Conduit,
  ConduitClosedError,
  connect,
  EOF,
  fromNodeStream,
  fromWebStream,
  gunzip,
  gzip,
  listen,
  MemoryConduit,
  openFile,
  pipe,
  toNodeStream,
  toReadableStream,
  toWritableStream,
  unbrotli,
} from '@x/conduit'
import { awkwardSink, awkwardSource, conformance } from '@x/conduit/testing'
import { DeadlockError, delay, go, run, scope } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, onTestFinished, test } from 'vitest'
import { failure, script, tempDir, text } from '#test-support'
import { isWindows, skipOnWindows } from '#test-support/systems'
import { tlsSettings } from '#test-support/tls'

/** The target for a kind that comes as two connected ends. */
const connected = (open) => ({
  async source(content) {
    const [conduit, peer] = await open()
    peer
      .writeAll(content)
      .finally(() => peer.close())
      .catch(() => {})
    return conduit
  },
  async sink() {
    const [peer, conduit] = await open()
    const arrived = buffer(peer).finally(() => peer.close())
    return { conduit, written: () => arrived }
  },
  async abortable() {
    const [peer, conduit] = await open()
    return { conduit, written: () => buffer(peer).finally(() => peer.close()) }
  },
  async silent() {
    const [conduit, peer] = await open()
    onTestFinished(() => peer.abort())
    return { conduit, send: (data) => peer.writeAll(data).then(() => peer.flush()) }
  },
})

async function sockets(address, onServer, onClient = onServer) {
  await using listener = await listen(address, onServer)
  return await Promise.all([connect(listener.address, onClient), listener.accept()])
}

/** A path that Node's own sockets take. */
const nativePath = () => (isWindows ? `\\\\.\\pipe\\${randomUUID()}` : join(tempDir(), 's'))

async function tlsSockets() {
  const path = nativePath()
  const [onServer, onClient] = tlsSettings()
  const server = tls.createServer({ ...onServer, allowHalfOpen: true }).listen(path)
  const client = tls.connect({ ...onClient, allowHalfOpen: true, path })
  const [[accepted]] = await Promise.all([
    once(server, 'secureConnection'),
    once(client, 'secureConnect'),
  ])
  server.close()
  return [client, accepted].map((socket) => fromNodeStream(socket))
}

const inMemory = (filter, decode) => () => {
  const conduit = new MemoryConduit().attach(filter())
  return { conduit, written: () => decode(conduit.bytes) }
}

describe.each(
  Object.entries({
    file: {
      source(content) {
        const path = join(tempDir(), 'file')
        writeFileSync(path, content)
        return openFile(path)
      },
      async sink() {
        const path = join(tempDir(), 'file')
        return {
          conduit: await openFile(path, { mode: 'write' }),
          written: () => readFileSync(path),
        }
      },
    },
    memory: {
      source: (content) => new MemoryConduit(content),
      sink: inMemory(
        () => ({}),
        (data) => data,
      ),
    },
    gzip: {
      source: (content) => new MemoryConduit(gzipSync(content)).attach(gunzip()),
      sink: inMemory(gzip, gunzipSync),
    },
    brotli: {
      source: (content) => new MemoryConduit(brotliCompressSync(content)).attach(unbrotli()),
    },
    pipe: connected(() => pipe({ capacity: 5000 })),
    'gzip over a pipe': connected(() => pipe().map((end, i) => end.attach(i ? gzip() : gunzip()))),
    tcp: connected(() => sockets({ port: 0 })),
    unix: connected(() => sockets({ path: join(tempDir(), 's') })),
    ...(isWindows && {
      'a pipe by its own name': connected(() => sockets({ path: nativePath() })),
      'tls over a named pipe': connected(() =>
        sockets({ path: join(tempDir(), 's') }, ...tlsSettings().map((tls) => ({ tls }))),
      ),
    }),
    'tcp that gathers': connected(() => sockets({ port: 0 }, { gather: true })),
    tls: connected(tlsSockets),
    'tls over tcp': connected(() => sockets({ port: 0 }, ...tlsSettings().map((tls) => ({ tls })))),
    'a file stream of Node': {
      sink() {
        const path = join(tempDir(), 'file')
        const stream = createWriteStream(path)
        const closed = new Promise((resolve) => stream.on('close', resolve))
        // Windows cannot remove the folder of a file that is open.
        onTestFinished(() => stream.destroy() && closed)
        return { conduit: fromNodeStream(stream), written: () => readFileSync(path) }
      },
    },
    fifo: connected(() => {
      skipOnWindows('Windows has no FIFOs')
      const path = join(tempDir(), 'fifo')
      execFileSync('mkfifo', [path])
      return Promise.all([openFile(path), openFile(path, { mode: 'write' })])
    }),
    'child process': connected(() => {
      const child = isWindows
        ? spawn(process.execPath, ['-e', 'process.stdin.pipe(process.stdout)'])
        : spawn('cat')
      return [fromNodeStream(child.stdout), fromNodeStream(child.stdin)]
    }),
    'web streams': connected(() => {
      const { readable, writable } = new TransformStream()
      return [fromWebStream(readable), fromWebStream(writable)]
    }),
    'to a Node stream and back': connected(() =>
      pipe().map((end) => fromNodeStream(toNodeStream(end))),
    ),
  }),
)('%s', (_, target) => {
  for (const { name, run } of conformance({
    ...target,
    abortable: target.abortable ?? target.sink,
  }))
    test(name, run)
})

test('the conformance suite fails a conduit that keeps the array of a write', async () => {
  const kept = []
  class Careless extends Conduit {
    async writeRaw(from) {
      return kept.push(from) && from.length
    }
  }
  const [first] = conformance({
    sink: () => ({ conduit: new Careless(), written: () => Buffer.concat(kept) }),
  })
  await expect(first.run()).rejects.toThrow('or other ones')
})

describe('Conduit', () => {
  class Awkward extends Conduit {
    source = awkwardSource('abcde')
    sink = awkwardSink({ step: 'half' })
    closes = 0
    async writeRaw(from) {
      return this.sink.write(from)
    }
    closeRaw() {
      this.closes++
    }
  }

  test('a subclass supplies one method, and gets flags, write-all and copy', async () => {
    const conduit = new Awkward()
    expect(conduit).toMatchObject({
      name: 'Awkward',
      readable: false,
      writable: true,
      seekable: false,
      textual: false,
    })
    await Promise.all([conduit.writeAll('first '), conduit.writeAll('second ')])
    expect([await conduit.copyFrom(conduit.source), text(conduit.sink.bytes)]).toEqual([
      5,
      'first second abcde',
    ])
    await expect(conduit.read(new Uint8Array(1))).rejects.toThrow(
      'Cannot read Awkward: it is not readable',
    )
    await expect(conduit.seek(0)).rejects.toThrow('it is not seekable')
  })

  test('closes on the last release, however often each owner releases', async () => {
    const conduit = new Awkward()
    const share = conduit.acquire()
    await conduit.close()
    await conduit.close()
    await share.value.writeAll('still open')
    await share.release()
    await share.release()
    expect([conduit.closes, conduit.tryAcquire()]).toEqual([1, undefined])
    expect(() => conduit.acquire()).toThrow(ConduitClosedError)
  })

  test('readExactly tells a clean end from a cut, and two reads at once are refused', async () => {
    const conduit = new MemoryConduit('abcde')
    const first = conduit.readExactly(new Uint8Array(3))
    await expect(conduit.read(new Uint8Array(1))).rejects.toThrow(ConcurrentAccessError)
    expect(await first).toBe(true)
    await expect(conduit.readExactly(new Uint8Array(3))).rejects.toMatchObject({
      code: 'ERR_END_OF_INPUT',
      offset: 3,
    })
    expect(await conduit.readExactly(new Uint8Array(3))).toBe(false)
  })

  test('a cancelled task still writes its trailer, but a deaf peer holds it for only 2 s', async () => {
    const memory = new MemoryConduit().attach(gzip())
    const write = (conduit) => async () => {
      await using _ = conduit
      await conduit.writeAll('data')
      await delay(Infinity)
    }
    const scheduler = new TestScheduler()
    await run(
      async () => {
        const task = go(write(memory))
        await delay(60_000)
        await task.stop()
        const [deaf] = pipe({ capacity: 4 })
        const stuck = go(write(deaf.attach({ end: (next) => next.write(Uint8Array.of(1)) })))
        await delay(1)
        await stuck.stop()
        expect([stuck.state, deaf.closed]).toEqual(['cancelled', true])
      },
      { scheduler },
    )
    expect([text(gunzipSync(memory.bytes)), scheduler.now()]).toEqual(['data', 62_001])
  })
})

test('peek shows bytes that a later filter still gets, and a seek forgets them', async () => {
  const packed = new MemoryConduit(gzipSync('content'))
  expect([...(await packed.peek(1)), ...(await packed.peek(2))]).toEqual([0x1f, 0x1f, 0x8b])
  expect(text(await buffer(packed.attach(gunzip())))).toBe('content')
  const short = new MemoryConduit('abc')
  expect(text(await short.peek(9))).toBe('abc')
  await short.seek(1)
  expect(text(await buffer(short))).toBe('bc')
})

test('memory seeks and overwrites, within maxCapacity', async () => {
  const memory = new MemoryConduit('abcd', { maxCapacity: 6 })
  await memory.seek(3)
  await memory.writeAll('XYZ')
  await expect(memory.writeAll('!')).rejects.toThrow('exceeds maxCapacity (6 bytes)')
  expect([text(memory.bytes), await memory.read(new Uint8Array(1))]).toEqual(['abcXYZ', EOF])
})

test('a pipe tells its endings apart, and a test scheduler sees a deadlock on it', async () => {
  const [a, b] = pipe()
  await a.abort()
  expect((await failure(b.read(new Uint8Array(1)))).code).toBe('ECONNRESET')
  expect((await failure(b.writeAll('x'))).code).toBe('EPIPE')
  const stuck = () => scope(() => pipe()[0].read(new Uint8Array(1)))
  await expect(run(stuck, { scheduler: new TestScheduler() })).rejects.toThrow(DeadlockError)
})

test('conduits work in pipeline and pipeTo', async () => {
  const [first, second] = [new MemoryConduit().attach(gzip()), new MemoryConduit()]
  await pipeline(Readable.from(['a', 'b']), toNodeStream(first))
  await toReadableStream(new MemoryConduit(first.bytes).attach(gunzip())).pipeTo(
    toWritableStream(second),
  )
  expect(text(second.bytes)).toBe('ab')
})

test('a failing stream gives its bytes first, and a stream of strings is named', async () => {
  const stream = new PassThrough()
  const conduit = fromNodeStream(stream, { name: 'the feed' })
  stream.write('kept')
  stream.destroy(Object.assign(new Error('snapped'), { code: 'E_SNAP' }))
  expect(await conduit.read(new Uint8Array(9))).toBe(4)
  await expect(conduit.read(new Uint8Array(9))).rejects.toThrow(
    'Cannot read the feed: snapped (E_SNAP)',
  )
  await expect(buffer(fromNodeStream(Readable.from(['text'])))).rejects.toThrow(
    'Do not set an encoding',
  )
})

test("closing a duplex's writing side leaves its other side to be read", async () => {
  const stream = new PassThrough()
  const conduit = fromNodeStream({ writable: stream })
  await conduit.writeAll('all of it').then(() => conduit.close())
  expect(text(await buffer(stream))).toBe('all of it')
})

test('standard streams copy, and stay open after close', async () => {
  const input = 'x'.repeat(1_000_000)
  const result = await script(
    import.meta.dirname,
    `import { copy, stderr, stdin, stdout } from '@x/conduit'
    for (const [length, to] of [[3, stderr()], [Infinity, stdout()]]) {
      const from = stdin()
      await copy(from, to, { length })
      await Promise.all([from.close(), to.close()])
    }
    console.log('!')`,
    { input },
  )
  expect([result.code, result.stderr, result.stdout === `${input.slice(3)}!\n`]).toEqual([
    0,
    'xxx',
    true,
  ])
})
