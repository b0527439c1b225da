// On Windows a path stands for a named pipe.
import { createHash, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { join, relative, toNamespacedPath } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import { connect, copy, listen } from '@x/conduit'
import { delay, go } from '@x/scheduler'
import { beforeEach, expect, onTestFinished, test } from 'vitest'
import { failure, script, tempDir } from '#test-support'
import { isWindows, skipIf, skipUnderWine } from '#test-support/systems'
import { watchWarnings } from '#test-support/warnings'

beforeEach(() => skipIf(!isWindows, 'only Windows has named pipes'))

const plainPath = () => join(tempDir(), 's')
const ownName = () => `\\\\.\\pipe\\${randomUUID()}`
const KINDS = [
  ['a plain path', plainPath],
  ['the name of a pipe', ownName],
]

async function pair(path, spelling = path) {
  await using listener = await listen({ path })
  expect(listener.address).toEqual({ path })
  const ends = await Promise.all([connect({ path: spelling }), listener.accept()])
  onTestFinished(() => Promise.all(ends.map((end) => end.abort())))
  return ends
}

/** The codes of the warnings that are given from now on, also of those that were given before. */
function warningCodes() {
  globalThis[Symbol.for('@x/internal/warnings')]?.clear()
  const warnings = watchWarnings()
  return () => warnings.map(({ code }) => code)
}

async function expectToMeet(path, spelling) {
  const [client, server] = await pair(path, spelling)
  await client.writeAll('hi').then(() => client.close())
  expect(await readText(server)).toBe('hi')
  await server.close()
}

test.each([
  ['relative', (path) => relative('.', path)],
  ['with forward slashes', (path) => path.replaceAll('\\', '/')],
  ['in capitals', (path) => path.toUpperCase()],
  ['with a detour', (path) => `${path}\\..\\é.sock`],
  ['with the prefix for long paths', toNamespacedPath],
])('a path meets itself %s', (_, respell) => {
  const path = join(tempDir(), 'é.sock')
  return expectToMeet(path, respell(path))
})

test('a path meets itself through a linked folder', async () => {
  skipUnderWine('Wine makes no junctions')
  const [real, link] = [tempDir(), join(tempDir(), 'link')]
  symlinkSync(real, link, 'junction')
  await expectToMeet(join(real, 's'), join(link, 's'))
})

test('different paths never meet, however long or alike, and none makes a file', async () => {
  const dir = tempDir()
  const long = `${'d'.repeat(200)}/`.repeat(3)
  const names = ['a/b', 'a-b', 'ß', 'ss', 'ı', 'i', '\u212a', 'k', `${long}1`, `${long}2`]
  for (const name of names) {
    const listener = await listen({ path: join(dir, name) })
    onTestFinished(() => listener.close())
  }
  expect(readdirSync(dir)).toEqual([])
})

test('a folder that is made later changes nothing', async () => {
  const dir = join(tempDir(), 'Later')
  await using listener = await listen({ path: join(dir, 's') })
  mkdirSync(dir)
  await using _client = await connect(listener.address)
  await using server = await listener.accept()
  expect(server.name).toBe(`a client of ${join(dir, 's')}`)
})

test.each(['\\\\.\\pipe\\', '\\\\?\\pipe\\', '//./pipe/', '//?/PIPE/'])(
  'a name under %s is used as given',
  (prefix) => {
    const name = randomUUID()
    return expectToMeet(prefix + name, `\\\\.\\pipe\\${name}`)
  },
)

test("another program finds the pipe by the manual's rule, and the bytes are raw", async () => {
  const dir = tempDir()
  await using listener = await listen({ path: join(dir, 'Admin.sock') })
  const path = join(realpathSync.native(dir), 'Admin.sock').toLowerCase()
  const client = net.connect(`\\\\.\\pipe\\x-${createHash('sha256').update(path).digest('hex')}`)
  await once(client, 'connect')
  const server = await listener.accept()
  await server.writeAll('raw').then(() => server.close())
  expect(await readText(client)).toBe('raw')
})

test('the errors are those of Unix, and a dead server blocks nobody', async () => {
  const path = plainPath()
  const { stdout } = await script(
    import.meta.dirname,
    `import { listen } from '@x/conduit'
    await listen({ path: ${JSON.stringify(path)} })
    console.log('up'); process.kill(process.pid, 'SIGKILL')`,
  )
  expect(stdout).toBe('up\n')
  expect(await failure(connect({ path }))).toMatchObject({ code: 'ENOENT', target: path })
  {
    await using _listener = await listen({ path })
    expect(await failure(listen({ path }))).toMatchObject({ code: 'EADDRINUSE', target: path })
  }
  writeFileSync(path, 'precious')
  expect(await failure(listen({ path }))).toMatchObject({ code: 'EEXIST', target: path })
})

test('permissions give a warning only if they are given', async () => {
  const codes = warningCodes()
  await (await listen({ path: plainPath() })).close()
  expect(codes()).toEqual([])
  await (await listen({ path: plainPath() }, { permissions: 0o660 })).close()
  expect(codes()).toEqual(['X_PIPE_PERMISSIONS'])
})

test("after closeWrite, a reply outlasts libuv's 50 ms, and is whole for a late reader", async () => {
  const codes = warningCodes()
  const [client, server] = await pair(plainPath())
  await client.closeWrite()
  await delay(150)
  const reply = go(() => server.writeAll('x'.repeat(3e6)).then(() => server.close()))
  await delay(1300)
  expect([(await readText(client)).length, await reply, codes()]).toEqual([3e6, undefined, []])
})

test('after closeWrite, a reply that never began is an error', async () => {
  const [client, server] = await pair(plainPath())
  await server.writeAll('greeting')
  await client.readExactly(new Uint8Array(8))
  await client.writeAll('ask').then(() => client.closeWrite())
  expect(await readText(server)).toBe('ask')
  await expect(readText(client)).rejects.toThrow(/no half-close.*ENOTSUP/)
})

test('on a pipe by its own name, that stays an end, and warns', async () => {
  const codes = warningCodes()
  const [client, server] = await pair(ownName())
  await client.writeAll('ask').then(() => client.closeWrite())
  expect([await readText(server), codes()]).toEqual(['ask', []])
  expect([await readText(client), codes()]).toEqual(['', ['X_PIPE_HALF_CLOSE']])
})

test('an echo arrives, with a warning, since nothing tells that it is whole', async () => {
  const codes = warningCodes()
  const [client, server] = await pair(plainPath())
  const echo = go(() => copy(server, server))
  await client.writeAll('echo').then(() => client.closeWrite())
  expect([await readText(client), await echo, codes()]).toEqual(['echo', 4, ['X_PIPE_HALF_CLOSE']])
})

test.each(KINDS)('%s: disconnected finds a close behind unread input', async (_, makePath) => {
  const [client, server] = await pair(makePath())
  const gone = go(() => server.disconnected())
  await client.writeAll('x'.repeat(600_000)).then(() => client.flush())
  expect(gone.state).toBe('waiting')
  await client.close()
  await gone
  expect(await readText(server)).toHaveLength(600_000)
})
