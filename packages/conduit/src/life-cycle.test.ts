// A flush, close or disposal that resolves has passed on every byte.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pathToFileURL } from 'node:url'
import { BufferedOutput } from '@x/buffer'
import {
  connect,
  fromNodeStream,
  gzip,
  listen,
  MemoryConduit,
  pipe,
  SocketConduit,
} from '@x/conduit'
import { yieldNow } from '@x/scheduler'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { exec, failure, needsTool, tempDir, text } from '#test-support'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'

const conduitUrl = pathToFileURL(createRequire(import.meta.url).resolve('@x/conduit'))

/** A stream that keeps what it is given until `release` is called. */
function slowStream() {
  const waiting = []
  const stream = new Writable({ write: (_chunk, _encoding, done) => waiting.push(done) })
  return { stream, release: (error) => waiting.shift()(error) }
}

const isPending = (promise) =>
  Promise.race([promise.then(() => false), yieldNow().then(() => true)])

test('every close and flush that an abort overtakes rejects', async () => {
  const [ours] = pipe({ capacity: 4 })
  await ours
    .attach({
      end: (next) => next.write(new Uint8Array(9)).then(() => next.write(new Uint8Array(5))),
    })
    .writeAll('a')
  const calls = [ours.close(), ours.close(), ours.flush()].map(failure)
  await yieldNow()
  await ours.abort()
  expect((await Promise.all(calls))[0].message).toBe(
    'Cannot finish writing a pipe: it was aborted with output unwritten (ECANCELED)',
  )
})

test('after a loss, close rejects and disposal does not hide the first error', async () => {
  const lose = async (end) => {
    const { stream, release } = slowStream()
    const conduit = fromNodeStream(stream)
    await conduit.writeAll('taken')
    release(new Error('disk gone'))
    await expect(conduit.flush()).rejects.toThrow('disk gone')
    return await end(conduit)
  }
  await expect(lose((conduit) => conduit.close())).rejects.toThrow('disk gone')
  await lose((conduit) => conduit[Symbol.asyncDispose]())
  await using aborted = new MemoryConduit().attach(gzip())
  await aborted.abort()
})

test('an owner that is not the last, and a BufferedOutput, flush as they let go', async () => {
  const { stream, release } = slowStream()
  const conduit = fromNodeStream(stream)
  const output = new BufferedOutput(conduit, { bufferSize: 2 })
  await output.write('past the buffer')
  const ends = [output[Symbol.asyncDispose](), conduit.acquire().release()]
  expect(await Promise.all(ends.map(isPending))).toEqual([true, true])
  release()
  await Promise.all(ends)
})

test('a stream that is destroyed before it has finished fails the close', async () => {
  const stream = new Writable({ write: (_chunk, _encoding, done) => done(), final: () => {} })
  const conduit = fromNodeStream(stream)
  await conduit.writeAll('held inside')
  await conduit.flush()
  stream.destroy()
  await expect(conduit.close()).rejects.toThrow('Cannot write a stream')
})

test('a filter that only has flush is flushed by close', async () => {
  const held = []
  const memory = new MemoryConduit().attach({
    write: async (from) => held.push(from.slice()) && from.length,
    flush: async (next) => void (await next.write(Buffer.concat(held.splice(0)))),
  })
  await memory.writeAll('late')
  await memory.close()
  expect(text(memory.bytes)).toBe('late')
})

test('a socket that is destroyed under a large write fails the flush', async () => {
  await using listener = await listen({ port: 0 })
  await using client = await connect(listener.address)
  while (client.socket.writableLength === 0) await client.write(new Uint8Array(100_000))
  client.socket.destroy()
  await yieldNow().then(yieldNow)
  await expect(client.flush()).rejects.toMatchObject({ name: 'IoError' })
})

test("a subclass's own raw methods are not bypassed", async () => {
  const seen = []
  class Watched extends SocketConduit {
    writeRaw(from, options) {
      return seen.push(text(from)) && super.writeRaw(from, options)
    }
  }
  await using listener = await listen({ port: 0 })
  const socket = (await import('node:net')).connect(listener.address)
  await new Watched(socket, 'watched').writeAll('hi')
  socket.destroy()
  expect(seen).toEqual(['hi'])
})

describe('standard output', () => {
  function program(code) {
    const path = join(tempDir(), 'program.mjs')
    writeFileSync(path, `import { stdout } from '${conduitUrl}'\nconst out = stdout()\n${code}`)
    return path
  }
  const LARGE = `console.log('a'); await out.writeAll('b'.repeat(100_000)); await out.close(); console.log('c')`

  /** Runs a program with files as its three standard streams. */
  async function withFiles(code, input = '') {
    const paths = ['in', 'out', 'err'].map((name) => join(tempDir(), name))
    writeFileSync(paths[0], input)
    const stdio = paths.map((path, fd) => openSync(path, fd === 0 ? 'r' : 'w'))
    const [status] = await once(spawn(process.execPath, [program(code)], { stdio }), 'exit')
    for (const fd of stdio) closeSync(fd)
    return [status, ...paths.slice(1).map((path) => readFileSync(path, 'utf8'))]
  }

  test('to a file it keeps its order with console.log', async () => {
    expect(await withFiles(LARGE)).toEqual([0, `a\n${'b'.repeat(100_000)}c\n`, ''])
  })

  test('between files, line ends and Ctrl-Z pass unchanged', async () => {
    const input = 'a\r\nb\n\x1a'.repeat(20_000)
    const code = `const { copy, stderr, stdin } = await import('${conduitUrl}')
      const errors = stderr()
      await copy(stdin(), out); await errors.writeAll('done\\n')
      await Promise.all([out.close(), errors.close()])`
    expect(await withFiles(code, input)).toEqual([0, input, 'done\n'])
  })

  test('a short write to a file is an error', async () => {
    skipOnWindows('Windows has no limit on the size of the files of a process')
    const limited = 'ulimit -f 8; exec "$0" "$1" > "$2"'
    const args = [process.execPath, program(LARGE), join(tempDir(), 'out')]
    expect(await exec('sh', ['-c', limited, ...args])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Cannot write standard output: file too large'),
    })
  })

  test('to a pipe that nobody reads any more, it is an error', async () => {
    const child = spawn(process.execPath, [
      program(`await out.writeAll('b'.repeat(300_000)); await out.close()`),
    ])
    child.stdout.destroy()
    expect(text(await buffer(child.stderr))).toContain('Cannot write standard output')
  })

  test('a terminal held by Ctrl-S blocks no timer, and loses nothing', async () => {
    skipUnlessLinux('only Linux can open a terminal anew, so that it does not block')
    needsTool('socat')
    const sign = join(tempDir(), 'sign')
    // The terminal acts on Ctrl-S before it passes on the line that follows it.
    const path = program(`await new Promise((resolve) => process.stdin.once('data', resolve))
      process.stdin.destroy()
      let closed = false
      setTimeout(async () => (await import('node:fs')).writeFileSync('${sign}', String(closed)), 50)
      await out.writeAll('b'.repeat(100_000)); await out.close(); closed = true`)
    const child = spawn('socat', [
      '-t',
      '30',
      '-',
      `EXEC:${process.execPath} ${path},pty,echo=0,ixon=1`,
    ])
    onTestFinished(() => child.kill())
    let received = 0
    child.stdout.on('data', (chunk) => (received += chunk.length))
    child.stdin.write('\x13go\n')
    await vi.waitFor(() => expect(readFileSync(sign, 'utf8')).toBe('false'), 20_000)
    child.stdin.write('\x11')
    await vi.waitFor(() => expect(received).toBe(100_000), 20_000)
  })
})
