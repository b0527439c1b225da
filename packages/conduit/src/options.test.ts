// biome-ignore-all lint/performance/noDynamicNamespaceImportAccess: a test is not bundled
import { PassThrough } from 'node:stream'
import * as conduit from '@x/conduit'
import { awkwardSink, awkwardSource, conformance } from '@x/conduit/testing'
import { expect, test } from 'vitest'
import { bytes, collect, tempDir } from '#test-support'
import { disposed, each, nothing, testEveryCall, waiting } from '#test-support/every-call'
import { watchWarnings } from '#test-support/warnings'

const memory = () => new conduit.MemoryConduit('12 true\n')
const listener = async (options, more) =>
  disposed(await conduit.listen({ port: 0, ...more }, options))
const client = async (options, more) =>
  disposed(await conduit.connect({ ...(await listener()).address, ...more }, options))
const file = async (o) =>
  disposed(await conduit.openFile(`${tempDir()}/file`, { mode: 'write', ...o }))
const hasZstd = 'createZstdCompress' in (await import('node:zlib'))

const CALLS = {
  Conduit: (o) => new (class extends conduit.Conduit {})(o),
  MemoryConduit: (o) => new conduit.MemoryConduit('', o),
  StreamConduit: (o) =>
    new conduit.StreamConduit({ readable: new PassThrough() }, { borrowed: true, ...o }),
  SocketConduit: async (o) => new conduit.SocketConduit((await client()).socket, 'twin', o),
  fromNodeStream: (o) => conduit.fromNodeStream(new PassThrough(), o),
  fromWebStream: (o) => conduit.fromWebStream(new ReadableStream(), o),
  ...each('pipe gzip gunzip deflate inflate brotli unbrotli', (name) => [name, conduit[name]]),
  // Where Node lacks zstd, these throw after they have checked their options.
  ...each('zstd unzstd', (name) => [
    name,
    (o) => (hasZstd ? conduit[name](o) : expect(() => conduit[name](o)).toThrow()),
  ]),
  limit: (o) => conduit.limit(1, o),
  recode: (o) => conduit.recode('latin1', o),
  openFile: file,
  replaceFile: (o) => conduit.replaceFile(`${tempDir()}/f`, nothing, { permissions: 0o600, ...o }),
  listen: (o) => listener({ backlog: 5, ...o }),
  'listen address': (o) => listener({}, o),
  connect: (o) => client({ timeout: 30_000, ...o }),
  'connect address': (o) => client({}, o),
  async 'Listener.accept'(o) {
    const server = await listener()
    disposed(await conduit.connect(server.address))
    disposed(await server.accept(o))
  },
  async 'SocketConduit.disconnected'(o) {
    const connection = await client()
    await waiting(
      () => connection.disconnected(o),
      () => connection.abort(),
    )
  },
  'FileConduit.sync': async (o) => (await file()).sync(o),
  ...each('read readExactly write writeAll', (name) => [
    `Conduit.${name}`,
    (o) => memory()[name](bytes('x'), o),
  ]),
  ...each('flush closeWrite close', (name) => [`Conduit.${name}`, (o) => memory()[name](o)]),
  'Conduit.attach': (o) => memory().attach(conduit.count(), o),
  'Conduit.peek': (o) => memory().peek(1, o),
  'Conduit.seek': (o) => memory().seek(1, o),
  'Conduit.chunks': (o) => collect(memory().chunks(o)),
  'Conduit.copyFrom': (o) => memory().copyFrom(memory(), { length: 2, ...o }),
  'Share.release': (o) => memory().acquire().release(o),
  awkwardSource: (o) => awkwardSource('', o),
  awkwardSink,
}

testEveryCall('conduit', CALLS)

test('conformance warns of a misspelt part, whose checks it would leave out', () => {
  const warnings = watchWarnings()
  conformance({ source: memory, snik: memory })
  expect(warnings[0].message).toBe('conformance has no option "snik". Use "sink".')
})
