// What macOS does differently, shown in a process that takes itself for one there.
import { mkdirSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { beforeEach, expect, test } from 'vitest'
import { script, tempDir } from '#test-support'
import { skipIf, skipOnWindows, skipUnlessLinux } from '#test-support/systems'

beforeEach(() => {
  skipOnWindows('Windows has no Unix sockets')
  skipIf(process.versions.bun || process.versions.deno, "it stands in for parts of Node's own")
})

async function on(platform, code) {
  const { stdout, stderr } = await script(
    import.meta.dirname,
    `Object.defineProperty(process, 'platform', { value: '${platform}' })
    const { connect, listen } = await import('@x/conduit')
    const attempt = (path) => listen({ path }).then((l) => l.close().then(() => 'ok'), (e) => e.message)
    ${code}`,
  )
  return stdout.trim() + stderr
}

test('an abstract socket is refused by name, except on Linux', async () => {
  const code = `console.log(await attempt('\\0x-' + process.pid))`
  expect(await on('darwin', code)).toContain('only on Linux, which has abstract sockets')
  skipUnlessLinux('only Linux has abstract sockets')
  expect(await on('linux', code)).toBe('ok')
})

test.each([84, 85, 150])('the longest path works with a TMPDIR of %i bytes', async (length) => {
  const dir = `${tempDir()}/`.padEnd(101, 'd')
  const temporary = `${tempDir()}/`.padEnd(length, 't')
  for (const path of [dir, temporary]) mkdirSync(path)
  const code = `process.env.TMPDIR = '${temporary}'; console.log(await attempt('${dir}/s'))`
  expect([await on('darwin', code), readdirSync(temporary)]).toEqual(['ok', []])
})

test.each([
  [4, 'EADDRINUSE'],
  [5, 'ok'],
])('a server that refuses %i times, as with a full backlog: %s', async (refusals, expected) => {
  const path = join(tempDir(), 's')
  const code = `const { Socket } = await import('node:net')
    const live = await listen({ path: '${path}' })
    const real = Socket.prototype.connect
    let left = ${refusals}
    Socket.prototype.connect = function (...args) {
      if (left-- <= 0) return real.apply(this, args)
      return this.destroy(Object.assign(new Error('refused'), { code: 'ECONNREFUSED' }))
    }
    console.log(await attempt('${path}'))
    await live.close()`
  expect(await on('darwin', code)).toContain(expected)
})
