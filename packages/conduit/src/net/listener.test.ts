import { once } from 'node:events'
import fs from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { connect, listen } from '@x/conduit'
import { expect, test, vi } from 'vitest'
import { needsTool, script, tempDir } from '#test-support'
import { skipOnWindows } from '#test-support/systems'
import { certificate } from '#test-support/tls'

test('listens under the umasks of daemons', async () => {
  skipOnWindows('Windows has no umask')
  const dir = tempDir()
  fs.chmodSync(dir, 0o777)
  const { stdout, stderr } = await script(
    import.meta.dirname,
    `import { statSync } from 'node:fs'; import { connect, listen } from '@x/conduit'
    if (process.getuid() === 0) process.setgid(65534), process.setuid(65534)
    for (const mask of [0o177, 0o117, 0o777]) {
      process.umask(mask)
      const listener = await listen({ path: '${dir}/s' })
      await (await connect(listener.address)).close()
      console.log((statSync('${dir}/s').mode & 0o777).toString(8))
      await listener.close()
    }`,
  )
  expect([stderr, stdout, fs.readdirSync(dir)]).toEqual(['', '600\n600\n600\n', []])
})

test("removes its socket after a touch, and never a successor's", async () => {
  skipOnWindows('a named pipe has no file')
  const path = join(tempDir(), 's')
  const first = await listen({ path })
  fs.rmSync(path)
  const second = await listen({ path })
  await first.close()
  fs.utimesSync(path, 1, 1)
  await second.close()
  expect(fs.existsSync(path)).toBe(false)
})

test('a client that leaves before its handshake frees its place', async () => {
  needsTool('openssl')
  const { key, cert } = certificate()
  const tls = { key, cert, handshakeTimeout: 600_000 }
  await using listener = await listen({ port: 0 }, { backlog: 1, tls })
  const endings = [
    (probe) => probe.destroy(),
    (probe) => probe.end(),
    (probe) => probe.end(Uint8Array.of(0x16, 3, 1)),
  ]
  for (const [index, end] of endings.entries()) {
    const probe = net.connect(listener.address).on('error', () => {})
    await once(probe, 'connect')
    end(probe.resume())
    await vi.waitFor(() => expect(listener.dropped).toBe(index + 1), 10_000)
  }
  await using _client = await connect(listener.address, {
    tls: { ca: cert, servername: 'localhost' },
  })
  await using server = await listener.accept()
  expect([server.socket.encrypted, listener.dropped]).toEqual([true, 3])
})
