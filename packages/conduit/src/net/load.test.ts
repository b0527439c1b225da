import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { connect as netConnect } from 'node:net'
import { join } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import { connect, listen } from '@x/conduit'
import { expect, test, vi } from 'vitest'
import { exec, range, script, tempDir } from '#test-support'
import { skipOnWindows } from '#test-support/systems'

const here = import.meta.dirname

test('gather sends the writes of one turn together, in order, and unasked', async () => {
  await using listener = await listen({ port: 0 })
  await using client = await connect(listener.address, { gather: true })
  await using server = await listener.accept()
  const calls = [vi.spyOn(client.socket, '_write'), vi.spyOn(client.socket, '_writev')]
  await Promise.all(['a', Uint8Array.of(98), 'c', 'é'].map((part) => client.writeAll(part)))
  const into = Buffer.alloc(5)
  await server.readExactly(into)
  expect([`${into}`, calls.flatMap(({ mock }) => mock.calls).length]).toEqual(['abcé', 1])
  await client.writeAll('last')
  await client.close()
  expect(await readText(server)).toBe('last')
})

test.each([false, true])(
  'text to a peer that does not read is bounded, with gather %s',
  async (gather) => {
    await using listener = await listen({ port: 0 })
    const client = await connect(listener.address, { gather, timeout: 50 })
    const flood = async () => {
      for (let i = 0; i < 1e6; i++) await client.writeAll('x'.repeat(1000))
    }
    await expect(flood()).rejects.toThrow('to take data')
    expect(client.socket.writableLength).toBeLessThanOrEqual(512 * 1024)
    await client.abort()
  },
)

test('a socket that nobody reads stops taking input', async () => {
  await using listener = await listen({ port: 0 })
  const client = await connect(listener.address, { timeout: 100 })
  await using server = await listener.accept()
  await client.writeAll('a')
  await server.read(new Uint8Array(1))
  await expect(client.writeAll(new Uint8Array(50e6))).rejects.toThrow('to take data')
  expect(server.socket.bytesRead).toBeLessThan(1e6)
  await client.abort()
})

test('connections that find no descriptor are counted', async () => {
  skipOnWindows('a socket takes no descriptor on Windows')
  const path = join(tempDir(), 's')
  const code = `import fs from 'node:fs'; import { listen } from '@x/conduit'
    const listener = await listen({ path: '${path}' })
    const held = []
    console.log('')
    try { for (;;) held.push(fs.openSync('/dev/null')) } catch {}
    for (const fd of held.splice(0, 10)) fs.closeSync(fd)
    fs.writeFileSync('${path}.ready', '')
    let accepted = 0
    void (async () => { for await (const _ of listener) accepted++ })()
    setInterval(() => accepted + listener.dropped === 30 && process.exit(accepted), 5)`
  const server = exec(
    'sh',
    ['-c', 'ulimit -n 128; exec "$0" --input-type=module -e "$1"', process.execPath, code],
    { cwd: here },
  )
  await vi.waitFor(() => writeFileSync(`${path}.ready`, '', { flag: 'r+' }), 20_000)
  const clients = range(30).map(() => netConnect(path).on('error', () => {}))
  expect((await server).code).toBe(9)
  for (const client of clients) client.destroy()
})

test.each([
  ['listen', (dir) => `await x.listen({ path: '${dir}/s' })`],
  [
    'openFile',
    (dir) => `execFileSync('mkfifo', ['${dir}/p']); await (await x.openFile('${dir}/p')).stat()`,
  ],
])('%s does not make a module load twice', async (_, use) => {
  skipOnWindows('Windows has no socket files and no FIFOs')
  const dir = tempDir()
  mkdirSync(`${dir}/real`)
  writeFileSync(`${dir}/real/m.mjs`, 'export const token = {}')
  symlinkSync(`${dir}/real`, `${dir}/link`)
  const { stdout } = await script(
    here,
    `import * as x from '@x/conduit'; import { execFileSync } from 'node:child_process'
    const first = await import('${dir}/real/m.mjs')
    ${use(dir)}
    console.log(first.token === (await import('${dir}/link/m.mjs')).token); process.exit()`,
  )
  expect(stdout).toBe('true\n')
})
