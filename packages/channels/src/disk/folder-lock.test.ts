import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { join, relative, sep, toNamespacedPath } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest'
import { range, tempDir } from '#test-support'
import { released } from '#test-support/released'
import { isWindows, skipIf } from '#test-support/systems'
import { needsRelease } from './channel.fixture.mjs'

const LOCKED = /^ERR_DISK_LOCKED .* a disk channel has it open/
const NO_PROC = 'fs.existsSync = () => false'
const asUser = (id) => `process.setgroups([]); process.setgid(65534); process.setuid(${id})`
const socketsOf = (dir) => fs.readdirSync(dir).filter((name) => /^(lock$|lock-|bind-)/.test(name))

/** Tries to open the folder in a process of its own, which keeps it until `kill`. */
async function contender(dir, prelude = '', from = '@x/channels/disk') {
  const code = `import fs from 'node:fs'
    import { diskChannel } from '${from}'
    ${prelude}
    process.stdin.resume()
    // Release 0.2.0 does not outlast that on Node 26.
    const keep = (jobs) => { if (${from !== '@x/channels/disk'}) globalThis.jobs = jobs }
    const said = diskChannel({ dir: ${JSON.stringify(dir)} }).then(keep).then(() => 'open', (e) => e.code + ' ' + e.message)
    await said
    // The lock has to outlast a channel to which nothing refers.
    await new Promise(setImmediate).then(globalThis.gc)
    console.log(await said)`
  const args = ['--expose-gc', '--input-type=module', '-e', code]
  const child = spawn(process.execPath, args, { cwd: import.meta.dirname })
  onTestFinished(() => child.kill('SIGKILL'))
  const ended = once(child, 'close')
  const [said] = await Promise.race([once(child.stdout, 'data'), ended])
  const kill = () => {
    child.kill('SIGKILL')
    return ended
  }
  return { said: `${said}`.trim(), kill }
}

async function expectTurns(first, second) {
  const owner = await first()
  expect(owner.said).toBe('open')
  expect((await second()).said).toMatch(LOCKED)
  await owner.kill()
  const next = await second()
  expect(next.said).toBe('open')
  await next.kill()
}

describe.each([
  ['with', ''],
  ['without', NO_PROC],
])('a long path, %s /proc', (_, prelude) => {
  test.each(['long', 'missing'])('needs no TMPDIR, which is %s', async (kind) => {
    const top = join(tempDir(), 'd'.repeat(120))
    fs.mkdirSync(top)
    const tmp = kind === 'long' ? top : '/none'
    const open = () =>
      contender(join(top, 'jobs'), `process.env.TMPDIR = ${JSON.stringify(tmp)}; ${prelude}`)
    await expectTurns(open, open)
    expect(fs.readdirSync(top)).toEqual(['jobs'])
  })
})

test.each([80, 81, 100])('a path of %i bytes has one owner, who leaves nothing', async (length) => {
  const dir = `${tempDir()}/`.padEnd(length, 'd')
  const tries = await Promise.allSettled(range(4).map(() => diskChannel({ dir })))
  const owners = tries.filter(({ value }) => value)
  expect(owners.length).toBeLessThanOrEqual(1)
  const owner = owners[0]?.value ?? (await diskChannel({ dir }))
  expect(socketsOf(dir)).toEqual([
    isWindows ? 'lock' : expect.stringMatching(/^lock-[0-9a-f]{12}$/),
  ])
  await owner.disconnect()
  expect(socketsOf(dir)).toEqual([])
})

describe('beside 0.2.0', () => {
  beforeEach(needsRelease)

  test.each([5, 150])('each keeps the other out of a folder named in %i bytes', async (length) => {
    const dir = join(tempDir(), 'd'.repeat(length))
    const old = () => contender(dir, '', released('0.2.0', 'channels/disk'))
    await expectTurns(old, () => contender(dir))
    await expectTurns(() => contender(dir), old)
  })
})

describe('an owner of another user', () => {
  beforeEach(() => skipIf(process.getuid?.() !== 0, 'only root can become another user'))

  async function folderOfService(length, uid = 65534, mode = 0o700) {
    const top = tempDir()
    const dir = join(top, 'd'.repeat(length))
    fs.chmodSync(top, 0o755)
    fs.mkdirSync(dir)
    fs.chownSync(dir, uid, 65534)
    fs.chmodSync(dir, mode)
    const service = () => contender(dir, asUser(65534))
    await (await service()).kill()
    return { dir, service }
  }

  test.each([
    ['its own', 5, 65534, 0o700],
    ['its own long', 150, 65534, 0o700],
    ["its group's", 5, 0, 0o770],
  ])('keeps a service out of %s folder only while it lives', async (_, length, uid, mode) => {
    const { dir, service } = await folderOfService(length, uid, mode)
    await expectTurns(() => contender(dir), service)
    await expectTurns(service, () => contender(dir))
  })

  test('blocks nobody if it dies while it makes its socket', async () => {
    const { dir, service } = await folderOfService(5)
    await contender(dir, "fs.chmodSync = () => process.kill(process.pid, 'SIGKILL')")
    expect([(await service()).said, socketsOf(dir).length]).toEqual(['open', 1])
  })

  test('of 0.2.0 cannot be asked, so its socket is named', async () => {
    needsRelease()
    const { dir, service } = await folderOfService(5)
    await contender(dir, '', released('0.2.0', 'channels/disk'))
    expect((await service()).said).toMatch(/^ERR_DISK_LOCKED .*another user .* delete .*lock-/)
  })
})

test('a folder has one owner however its path is spelt', async () => {
  const top = tempDir()
  const dir = join(top, 'Café jobs')
  fs.mkdirSync(dir)
  // Wine makes no links.
  if (!process.env.X_WINE) fs.symlinkSync(dir, join(top, 'link'), 'junction')
  const everywhere = [`${dir}${sep}`, `${dir}/../Café jobs`, relative(import.meta.dirname, dir)]
  const onWindows = [dir.toUpperCase(), dir.replaceAll(sep, '/'), toNamespacedPath(dir)]
  const onSomeVolumes = ['link', 'café JOBS', 'Café jobs'.normalize('NFD'), 'CAFJOB~1']
    .map((name) => join(top, name))
    .filter((path) => fs.existsSync(path))
  const spellings = [...everywhere, ...(isWindows ? onWindows : []), ...onSomeVolumes]
  const owner = await contender(dir)
  expect(owner.said).toBe('open')
  const rivals = await Promise.all(spellings.map((path) => contender(path)))
  expect(rivals.map(({ said }) => said)).toEqual(spellings.map(() => expect.stringMatching(LOCKED)))
  await owner.kill()
  expect((await contender(spellings.at(-1))).said).toBe('open')
})
