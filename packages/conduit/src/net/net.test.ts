import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import { connect, listen } from '@x/conduit'
import { go, TimeoutError, yieldNow } from '@x/scheduler'
import { expect, test, vi } from 'vitest'
import { collect, failure, script, tempDir } from '#test-support'
import { isWindows, skipOnWindows } from '#test-support/systems'

async function pair(address = { port: 0 }) {
  await using listener = await listen(address)
  const [client, server] = await Promise.all([connect(listener.address), listener.accept()])
  return {
    client,
    server,
    [Symbol.asyncDispose]: () => Promise.all([client.abort(), server.abort()]),
  }
}

test('listens on loopback, answers a half-closed client, and ends its loop on close', async () => {
  const listener = await listen({ port: 0 })
  const server = go(async () => {
    for await (await using connection of listener)
      await connection.writeAll(`${await readText(connection)}!`)
  })
  await using client = await connect(listener.address)
  if (isWindows) expect(client.handle).toBeUndefined()
  else expect(client.handle).toBeGreaterThan(2)
  await client.writeAll('hello')
  await client.closeWrite()
  expect([await readText(client), listener.address.host]).toEqual(['hello!', '127.0.0.1'])
  await expect(client.writeAll('more')).rejects.toMatchObject({ code: 'ERR_CONDUIT_CLOSED' })
  await listener.close()
  await server
  await expect(connect(listener.address)).rejects.toThrow(
    `Cannot connect to ${listener.name}: connection refused (ECONNREFUSED)`,
  )
})

test('a peer that does not read stops the writer, and a timed-out write wrote nothing', async () => {
  await using ends = await pair()
  const { client, server } = ends
  const chunk = new Uint8Array(100_000)
  let sent = 0
  client.timeout = 50
  const flood = async () => {
    while (sent < 1e9) sent += await client.write(chunk)
  }
  await expect(flood()).rejects.toThrow(TimeoutError)
  await expect(client.read(chunk)).rejects.toThrow(
    'Timed out after 50 ms, waiting for data from 127.0.0.1',
  )
  await expect(client.closeWrite()).rejects.toThrow(TimeoutError)
  client.timeout = Infinity
  const [chunks] = await Promise.all([collect(server), client.close()])
  expect(Buffer.concat(chunks).length).toBe(sent)
})

test('a reset is an error that names the peer, on read and on write', async () => {
  await using ends = await pair()
  ends.server.socket.resetAndDestroy()
  const expected = { code: 'ECONNRESET', target: ends.client.name }
  expect(await failure(ends.client.read(new Uint8Array(1)))).toMatchObject(expected)
  expect(await failure(ends.client.writeAll('x'))).toMatchObject(expected)
  await ends.client.close()
})

test('closing with unread input does not cut the output off', async () => {
  await using ends = await pair()
  await ends.client.writeAll(new Uint8Array(300_000))
  const reply = go(() => ends.server.writeAll(new Uint8Array(1e6)).then(() => ends.server.close()))
  await ends.client.peek(1)
  await ends.client.writeAll('late')
  expect([(await readText(ends.client)).length, await reply]).toEqual([1e6, undefined])
})

test('disconnected tells a full close from a half-close', async () => {
  skipOnWindows('a named pipe has no half-close')
  await using ends = await pair({ path: join(tempDir(), 's') })
  // As much as the system holds unread: on macOS that is 8 KiB.
  const size = process.platform === 'darwin' ? 8000 : 150_000
  await ends.client.writeAll('x'.repeat(size))
  await ends.client.closeWrite()
  await expect(ends.server.disconnected({ signal: AbortSignal.timeout(250) })).rejects.toThrow(
    'Cancelled',
  )
  await ends.client.close()
  await ends.server.disconnected()
  expect(await readText(ends.server)).toHaveLength(size)
})

test('connections beyond the backlog are closed and counted', async () => {
  await using listener = await listen({ port: 0 }, { backlog: 1 })
  await using _first = await connect(listener.address)
  await using second = await connect(listener.address)
  expect([await readText(second), listener.dropped]).toEqual(['', 1])
})

test('cancelled connects leak no descriptor', async () => {
  skipOnWindows('Windows has no list of the handles of a process')
  await using listener = await listen({ path: join(tempDir(), 's') })
  await using _server = go(async () => {
    for await (const connection of listener) await connection.abort()
  })
  const before = readdirSync('/dev/fd').length
  for (let round = 0; round < 1000; round++) {
    const task = go(async () => {
      await using client = await connect(listener.address)
      await readText(client)
    })
    for (let i = 0; i < round % 4; i++) await yieldNow()
    await task.stop()
  }
  await vi.waitFor(() => expect(readdirSync('/dev/fd').length).toBeLessThanOrEqual(before), 20_000)
})

test('a Unix socket replaces a stale one, and refuses a live one or another file', async () => {
  skipOnWindows('a named pipe has no file')
  const dir = tempDir()
  const path = join(dir, 's')
  await script(
    import.meta.dirname,
    `import { listen } from '@x/conduit'
    await listen({ path: '${path}' }); process.kill(process.pid, 'SIGKILL')`,
  )
  expect(statSync(path).isSocket()).toBe(true)
  const listener = await listen({ path })
  expect([statSync(path).mode & 0o777, readdirSync(dir)]).toEqual([0o600, ['s']])
  await expect(listen({ path })).rejects.toMatchObject({ code: 'EADDRINUSE' })
  await (await connect({ path })).close()

  rmSync(path)
  writeFileSync(path, 'precious')
  await listener.close()
  await expect(listen({ path })).rejects.toThrow('it exists and is not a socket')
  expect([readFileSync(path, 'utf8'), readdirSync(dir)]).toEqual(['precious', ['s']])
})

test('the longest path works, and a longer one is refused and not cut', async () => {
  skipOnWindows('the path of a named pipe may have any length')
  const longest = process.platform === 'linux' ? 107 : 103
  const dir = `${tempDir()}/`.padEnd(longest - 2, 'd')
  mkdirSync(dir)
  {
    await using _ends = await pair({ path: `${dir}/s` })
  }
  expect(existsSync(`${dir}/s`)).toBe(false)
  for (const open of [listen, connect]) {
    await expect(open({ path: `${dir}/ss` })).rejects.toThrow(
      `at most ${longest} bytes, got ${longest + 1}`,
    )
  }
})
