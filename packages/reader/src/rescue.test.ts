// A reader keeps what flows out of a pipe or a socket before its first read.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { lines, Reader } from '@x/reader'
import { describe, expect, onTestFinished, test } from 'vitest'
import { collect } from '#test-support'

describe("a scanner on a child's output", () => {
  const run = () => spawn(process.execPath, ['-e', 'console.error("a"); console.error("b")'])

  test('keeps it past the exit', async () => {
    const child = run()
    const errors = lines(child.stderr)
    await once(child, 'close')
    expect(await collect(errors)).toEqual(['a', 'b'])
  })

  test('lets the child close with output of several pieces unread', async () => {
    const code = 'console.error("a"); process.stdin.resume().on("end", () => console.error("b"))'
    const child = spawn(process.execPath, ['-e', code])
    const errors = lines(child.stderr)
    await expect.poll(() => child.stderr.bytesRead, { timeout: 30_000 }).toBe(2)
    child.stdin.end()
    await once(child, 'close')
    expect(await collect(errors)).toEqual(['a', 'b'])
  })

  test('never finds it empty right after the exit', async () => {
    const child = run()
    await once(child, 'exit')
    const result = await collect(lines(child.stderr)).then(String, (error) => error.message)
    expect(result).toMatch(/^a,b$|right after spawn/)
  })

  test('throws if it comes too late, unless there was none', async () => {
    const child = run()
    await once(child, 'close')
    await expect(collect(lines(child.stderr))).rejects.toThrow('right after spawn')
    expect(await collect(lines(child.stdout))).toEqual([])
  })
})

describe('a socket that flows with no listener', () => {
  async function pair() {
    const server = createServer().listen(0, '127.0.0.1')
    await once(server, 'listening')
    const socket = connect(server.address().port, '127.0.0.1')
    const [[peer]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')])
    server.close()
    peer.on('error', () => {})
    onTestFinished(() => void [socket.destroy(), peer.destroy()])
    async function send(data) {
      const total = socket.bytesRead + data.length
      peer.write(data)
      await expect.poll(() => socket.bytesRead, { interval: 1, timeout: 30_000 }).toBe(total)
    }
    return { socket, peer, send }
  }

  test('loses nothing before the first read, or after it', async () => {
    const { socket, peer, send } = await pair()
    await once(socket.resume(), 'resume')
    const scanner = lines(socket)
    await send('a\n')
    await send('b\n')
    expect(await scanner.next()).toBe('a')
    expect([socket.listenerCount('data'), socket.listenerCount('resume')]).toEqual([0, 0])
    await send('c\n')
    peer.end()
    expect(await collect(scanner)).toEqual(['b', 'c'])
  })

  test('gives what was kept to a loop that comes after the reader', async () => {
    const { socket, peer, send } = await pair()
    const scanner = lines(socket)
    socket.resume()
    for (const part of ['a\nb', 'c', 'd']) await send(part)
    await scanner.next()
    const rest = collect(socket)
    peer.end('e')
    expect((await rest).join('')).toBe('bcde')
  })

  test.each([0, 1])('does not pass for whole once it is closed after %i lines', async (count) => {
    const { socket, peer, send } = await pair()
    const scanner = lines(socket)
    socket.resume()
    for (const part of ['a\n', 'b\n']) await send(part)
    peer.end()
    await once(socket, 'end')
    if (count > 0) await scanner.next()
    await scanner.close()
    await expect(collect(scanner)).rejects.toThrow('closed with its reader')
  })

  test.each([
    [2 ** 24, /^true$/],
    [2 ** 24 + 1, /more than 16777216 bytes.*Begin to read earlier/],
  ])('is kept up to 16 MiB: %i bytes', async (size, outcome) => {
    const { socket, send } = await pair()
    const reader = new Reader(socket)
    socket.resume()
    await send(Buffer.alloc(size))
    expect(await reader.request(size).then(String, String)).toMatch(outcome)
  })
})
