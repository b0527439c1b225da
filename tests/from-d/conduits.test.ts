import { fstatSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { BufferedInput, EndOfInputError, EOF } from '@x/buffer'
import {
  Conduit,
  connect,
  gzip,
  listen,
  MemoryConduit,
  openFile,
  pipe,
  recode,
  swapEndian,
} from '@x/conduit'
import { delay, go, isCancelled, Mutex } from '@x/scheduler'
import { expect } from 'vitest'
import { bytes, script, tempDir, text } from '#test-support'
import { table } from './table.ts'

const readText = async (source) => text(await new BufferedInput(source).readAll())

table('Tango and Mango: conduits', {
  async '`IConduit`, `Conduit`, `Eof`'() {
    const [memory, into] = [new MemoryConduit('ab'), new Uint8Array(9)]
    expect(memory).toBeInstanceOf(Conduit)
    expect([await memory.read(into), await memory.read(into), EOF]).toEqual([2, -1, -1])
    expect(await readText({ read: async () => EOF })).toBe('')
  },

  async '`reader`, `writer`, `closure`'() {
    const calls = []
    class Stars extends Conduit {
      async readRaw(into) {
        return into.fill(42).length
      }
      async writeRaw(from) {
        calls.push(text(from))
        return from.length
      }
      closeRaw() {
        calls.push('closed')
      }
    }
    const stars = new Stars()
    await stars.writeAll(await stars.peek(2))
    await stars.close()
    expect(calls).toEqual(['**', 'closed'])
  },

  async '`FileConduit`, `SocketConduit`, `Console`, `Stdout`'() {
    await using listener = await listen({ host: '127.0.0.1', port: 0 })
    await using client = await connect(listener.address)
    await client.writeAll('over a socket')
    await client.closeWrite()
    await using server = await listener.accept()
    await using file = await openFile(join(tempDir(), 'file'), { mode: 'write' })
    await file.copyFrom(server)
    await file.close()
    expect(readFileSync(file.name, 'utf8')).toBe('over a socket')
    const program = `
      import { stderr, stdin, stdout } from '@x/conduit'
      await stdout().copyFrom(stdin())
      await stderr().writeAll('done')`
    const result = await script(import.meta.dirname, program, { input: 'typed' })
    expect(result).toEqual({ code: 0, stdout: 'typed', stderr: 'done' })
  },

  async '`isReadable`, `isWritable`, `isSeekable`, `isTextual`, `getStyle`, `getHandle`, `bufferSize`'() {
    await using file = await openFile(import.meta.filename)
    expect(file).toMatchObject({ readable: true, writable: false, seekable: true, textual: false })
    expect([fstatSync(file.handle).isFile(), file.bufferSize > 0]).toEqual([true, true])
    expect([new MemoryConduit().handle, pipe()[0].seekable]).toEqual([undefined, false])
  },

  async '`flush(src)`, `fill(dst)`, `copy`'() {
    const [memory, into] = [new MemoryConduit(), new Uint8Array(3)]
    await memory.writeAll('a')
    expect(await memory.copyFrom(new MemoryConduit('bc'))).toBe(2)
    await memory.seek(0)
    expect([await memory.readExactly(into), text(into)]).toEqual([true, 'abc'])
    expect(await memory.readExactly(into)).toBe(false)
    await memory.seek(1)
    await expect(memory.readExactly(into)).rejects.toThrow(EndOfInputError)
  },

  async '`acquire`, `acquireIfOpen`, `close`'() {
    const memory = new MemoryConduit()
    const shares = [memory.acquire(), memory.tryAcquire()]
    await memory.close()
    await memory.close()
    await shares[0].release()
    expect(memory.closed).toBe(false)
    await shares[1].release()
    expect([memory.closed, memory.tryAcquire()]).toEqual([true, undefined])
  },

  async '`getLock`, `setLock`'() {
    const [[near, far], mutex] = [pipe({ capacity: 1 }), new Mutex()]
    const received = readText(far)
    await Promise.all([near.writeAll('aaa'), near.writeAll('bbb')])
    const twice = (part) =>
      mutex.withLock(() => near.writeAll(part).then(() => near.writeAll(part)))
    await Promise.all([twice('c'), twice('d')])
    await near.close()
    expect(await received).toBe('aaabbbccdd')
  },

  async '`isHalting`'() {
    const seen = []
    const task = go(() => delay(Infinity).catch(() => seen.push(isCancelled())))
    await task.stop()
    expect([...seen, isCancelled()]).toEqual([true, false])
  },

  async '`ConduitFilter`, `IConduitSource`, `IConduitSink`, `attach`, `bind`, `unbind`'() {
    const calls = []
    const noting = (name) => ({
      side: 'output',
      bind: () => calls.push(`bind ${name}`),
      write(from, next) {
        calls.push(`write ${name}`)
        return next.write(from)
      },
      end: (next) => next.write(bytes(name)),
      unbind: () => void calls.push(`unbind ${name}`),
    })
    const memory = new MemoryConduit().attach(noting('1')).attach(noting('2'))
    await memory.writeAll('a')
    expect(calls).toEqual(['bind 1', 'bind 2', 'write 2', 'write 1'])
    await memory.close()
    expect([text(memory.bytes), ...calls.slice(-2)]).toEqual(['a21', 'unbind 2', 'unbind 1'])
    const stars = {
      side: 'input',
      async read(into, next) {
        const count = await next.read(into)
        into.fill(42)
        return count
      },
    }
    expect(await readText(new MemoryConduit('abc').attach(stars))).toBe('***')
  },

  async '`EndianFilter`, `ZipFilter`, `UnicodeFilter`'() {
    const filtered = (content, filter) =>
      readText(new MemoryConduit(content).attach(filter, { side: 'input' }))
    expect(await filtered('abcd', swapEndian(2))).toBe('badc')
    expect(await filtered(Buffer.from('é€', 'utf16le'), recode('utf-16le'))).toBe('é€')
    const zipped = new MemoryConduit().attach(gzip())
    await zipped.writeAll('packed')
    await zipped.close()
    expect(text(gunzipSync(zipped.bytes))).toBe('packed')
  },
})
