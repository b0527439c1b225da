// Test runners run code in a context of node:vm, whose arrays fail `instanceof` here.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { runInNewContext } from 'node:vm'
import { BufferedOutput, ByteBuffer, copy } from '@x/buffer'
import { threadChannel } from '@x/channels/threads'
import { fromNodeStream, openFile, pipe } from '@x/conduit'
import { ByteRingQueue, NotifyingByteQueue } from '@x/containers'
import { byteSplit, codecs, lines, Writer } from '@x/reader'
import { sendCommand, serve } from '@x/unix-cmd'
import { expect, test } from 'vitest'
import { bytes, collect, tempDir, text } from '#test-support'

const ForeignBytes = runInNewContext('Uint8Array')
const foreign = (data) => ForeignBytes.from(typeof data === 'string' ? bytes(data) : data)

const uses = {
  ByteBuffer: () => new ByteBuffer(8).append(foreign('hi')).take(),
  'storage of a ByteBuffer': () => new ByteBuffer(foreign('hi')).takeText(),
  async BufferedOutput() {
    const output = new BufferedOutput(new ByteBuffer(8))
    await output.write(foreign('hi'))
    return output.buffer.take()
  },
  'queues and snapshots'() {
    const queue = new NotifyingByteQueue(8)
    const ring = new ByteRingQueue(8)
    queue.push(foreign('hi'))
    ring.load(foreign(queue.save()))
    return ring.pop()
  },
  async codec() {
    const jobs = threadChannel({ codec: { encode: foreign, decode: text } })
    await jobs.send('hi')
    return jobs.receive()
  },
  async pipe() {
    const [near, far] = pipe()
    const into = foreign('..')
    await far.write(foreign('hi'))
    await near.read(into)
    return into
  },
  async file() {
    const path = join(tempDir(), 'file')
    const file = await openFile(path, { mode: 'write' })
    await file.write(foreign('hi'))
    await file.close()
    return readFileSync(path)
  },
  stream: async () => Buffer.concat(await collect(fromNodeStream(Readable.from([foreign('hi')])))),
  async 'copy of a stream'() {
    const sink = new ByteBuffer(8)
    await copy(fromNodeStream(Readable.from([foreign('hi')])), sink)
    return sink.take()
  },
  lines: async () => (await collect(lines(foreign('hi\n'))))[0],
  'lines of a stream': async () =>
    (await collect(lines(fromNodeStream(Readable.from([foreign('hi')])))))[0],
  chunks: async () => (await collect(lines([foreign('h'), foreign('i')])))[0],
  delimiter: async () => (await collect(byteSplit(bytes('hi,ho'), foreign(','))))[0],
  Writer: () => new Writer(foreign('......')).bytes(foreign('hi')).buffer.skip(4).take(),
  decode: () => codecs.string.decode(foreign(codecs.string.encode('hi'))),
  async reply() {
    const path = join(tempDir(), 'socket')
    await using _ = await serve({ path, commands: { greet: ({ reply }) => reply(foreign('hi')) } })
    return (await sendCommand(path, 'greet')).trim()
  },
}

test.each(Object.entries(uses))('%s takes bytes from another realm', async (_, use) => {
  expect(text(await use())).toBe('hi')
})

test('another kind of array from there is still refused', () => {
  expect(() => new ByteBuffer(8).append(runInNewContext('Int8Array.of(1)'))).toThrow(TypeError)
})
