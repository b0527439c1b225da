import fs from 'node:fs'
import { join } from 'node:path'
import { listen } from '@x/conduit'
import { expect, test } from 'vitest'
import { exec, failure, tempDir } from '#test-support'
import { skipIf, skipOnWindows } from '#test-support/systems'
import { argsOf, start } from './relay.fixture.mjs'

function preload(dir, code) {
  fs.writeFileSync(join(dir, 'preload.cjs'), code)
  return ['--require', './preload.cjs']
}

const attempt = (dir, flags, nodeFlags) =>
  exec(process.execPath, [...nodeFlags, ...argsOf({ ...flags, control: 'other' })], { cwd: dir })

const NO_PROC = `const fs = require('node:fs')
  const { existsSync } = fs
  fs.existsSync = (path) => !String(path).startsWith('/proc/') && existsSync(path)
  require('node:module').syncBuiltinESMExports()`

test.each([
  ['with', ''],
  ['without', NO_PROC],
])('a long path needs no TMPDIR %s /proc, and the lock is where it was', async (_, code) => {
  skipOnWindows('the lock is no socket there')
  const dir = join(tempDir(), 'd'.repeat(60))
  const flags = { spool: 's'.repeat(60), control: join(dir, '../control') }
  fs.mkdirSync(dir)
  const nodeFlags = preload(dir, `process.env.TMPDIR = '/none'\n${code}`)
  const relay = await start(dir, flags, nodeFlags)
  expect((await attempt(dir, flags, nodeFlags)).stderr).toContain('another relay is using it')
  // Earlier releases lock in this way.
  const link = join(dir, '../link')
  fs.symlinkSync(join(dir, flags.spool), link)
  expect((await failure(listen({ path: join(link, 'lock') }))).code).toBe('EADDRINUSE')
  expect(await relay.stop()).toBe(0)
  await using _earlier = await listen({ path: join(link, 'lock') })
  expect((await attempt(dir, flags, nodeFlags)).stderr).toContain('another relay is using it')
})

test("another user's relay blocks only while it lives", async () => {
  skipIf(process.getuid?.() !== 0, 'it needs to be root')
  const dir = tempDir()
  fs.chownSync(dir, 65534, 65534)
  // It changes its user once its modules are loaded, since that user may not be able to read them.
  const asService = preload(
    dir,
    `const { promises } = require('node:fs')
    const { mkdir } = promises
    promises.mkdir = (...args) => {
      if (process.getuid() === 0) process.setuid(65534)
      return mkdir(...args)
    }
    require('node:module').syncBuiltinESMExports()`,
  )
  await (await start(dir, {}, asService)).stop()
  const admin = await start(dir, { control: 'admin' })
  expect((await attempt(dir, {}, asService)).stderr).toContain('another relay is using it')
  await admin.stop('SIGKILL')
  expect(await (await start(dir, {}, asService)).stop()).toBe(0)

  // A socket as earlier releases left it.
  await (await start(dir, { control: 'admin' })).stop('SIGKILL')
  fs.chmodSync(join(dir, 'spool/lock'), 0o600)
  expect((await attempt(dir, {}, asService)).stderr).toMatch(/another user .* delete spool\/lock/)
})
