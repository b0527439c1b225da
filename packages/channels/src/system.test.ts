// What Wine cannot show, with stand-ins for the system and for a virus scanner. The files are real.
import fs from 'node:fs'
import { basename, join } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { failure, range, tempDir } from '#test-support'
import { intercept, pretendSystem, stopUptime } from '#test-support/stand-in'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'
import { drain, logsOf, open, store, systemError } from './disk/channel.fixture.mjs'

/** Fails each of these calls for which `codeFor` gives a code. */
function refuse(names, codeFor) {
  for (const name of names) {
    intercept(fs.promises, name, async (real, path, ...rest) => {
      const code = codeFor(`${path}`, name, ...rest)
      if (code) throw systemError(code)
      return real(path, ...rest)
    })
  }
}

describe('on Windows', () => {
  test.each(['EPERM', 'EBUSY', 'EACCES'])('no passing %s fails a call', async (code) => {
    pretendSystem('win32')
    const dir = tempDir()
    const calls = new Map()
    refuse(['open', 'stat', 'readFile', 'readdir', 'mkdir', 'rename', 'unlink'], (path, name) => {
      const key = `${name} ${path}`
      calls.set(key, (calls.get(key) ?? 0) + 1)
      return calls.get(key) <= 2 && code
    })
    const jobs = await open(await store(dir, range(25)))
    await (await jobs.claim()).bury()
    await (await jobs.claim()).retry({ delay: 1 })
    expect(await jobs.resendDeadLetters(['0'])).toBe(1)
    expect((await drain(jobs)).sort((a, b) => a - b)).toEqual(range(25))
    await jobs.disconnect()
    expect([jobs.errors, logsOf(dir), fs.readdirSync(join(dir, 'dead'))]).toEqual([[], [], []])
  })

  test.each([
    ['state-a', 2900, undefined],
    ['state-a', 3100, 'ERR_DISK_FAILED'],
    ['lock', 900, undefined],
    ['lock', 1100, 'ERR_DISK_LOCKED'],
  ])('opening while %s is held for %i ms gives the error %s', async (name, ms, expected) => {
    pretendSystem('win32')
    const [dir, pass] = [tempDir(), stopUptime()]
    let tries = 0
    refuse(['open'], (path) => {
      if (basename(path) !== name || ++tries > 3) return undefined
      if (tries === 2) pass(ms)
      return 'EBUSY'
    })
    const error = await open(dir).then(
      () => undefined,
      (error) => error,
    )
    expect(error?.code).toBe(expected)
  })

  test('a spent file that is held stops no send, and is reported only if that lasts', async () => {
    pretendSystem('win32')
    const [dir, pass] = [await store(tempDir(), range(15)), stopUptime()]
    const [spent] = logsOf(dir)
    let [isHeld, tries] = [true, 0]
    refuse(['rename', 'unlink'], (path) => isHeld && path === spent && ++tries && 'EBUSY')
    const jobs = await open(dir)
    for (const _ of range(10)) await jobs.receive()
    await jobs.send(15)
    expect([tries > 0, jobs.errors]).toEqual([true, []])
    pass(3100)
    await vi.waitFor(() => expect(jobs.errors).toMatchObject([{ path: spent }]), 20_000)
    isHeld = false
    await jobs.disconnect()
    expect(logsOf(dir)).not.toContain(spent)
  })

  test('a deleted file that stays listed is not taken for a segment or a letter', async () => {
    pretendSystem('win32')
    const dir = await store(tempDir(), range(15))
    let isScanning = true
    intercept(fs.promises, 'unlink', async (real, path) => (isScanning ? undefined : real(path)))
    const jobs = await open(dir)
    await (await jobs.claim()).bury()
    await jobs.deleteDeadLetters(['0'])
    await drain(jobs)
    expect(await jobs.deadLetters(9)).toEqual([])
    await jobs.disconnect()
    const lingering = () =>
      fs.readdirSync(dir, { recursive: true }).filter((n) => /deleted/.test(n))
    expect([logsOf(dir), lingering().length]).toEqual([[], 3])
    isScanning = false
    await open(dir)
    expect(lingering()).toEqual([])
  })

  test('a send goes to a new file if its own was deleted and refuses to be looked at', async () => {
    skipOnWindows('the stand-in needs a file that is gone at once')
    pretendSystem('win32')
    const [dir, pass] = [tempDir(), stopUptime()]
    const jobs = await open(dir)
    await jobs.send(0)
    const [deleted] = logsOf(dir)
    fs.rmSync(deleted)
    refuse(['stat'], (path) => path === deleted && (pass(3100) ?? 'EPERM'))
    await jobs.send(1)
    await jobs.disconnect()
    expect(await drain(await open(dir))).toEqual([1])
  })

  test('a file is synced under its last name, and a folder that refuses a sync is no failure', async () => {
    pretendSystem('win32')
    const synced = []
    intercept(fs.promises, 'open', async (real, path, ...rest) => {
      if (fs.statSync(path, { throwIfNoEntry: false })?.isDirectory())
        return { sync: () => Promise.reject(systemError('EPERM')), close: async () => {} }
      const file = await real(path, ...rest)
      file.sync = file.datasync = async () => void synced.push(path.split('.').at(-1))
      return file
    })
    const jobs = await open(tempDir())
    await jobs.send(0)
    await (await jobs.claim()).bury()
    expect(synced).toEqual(expect.arrayContaining(['log', 'draft', 'letter']))
  })
})

test('elsewhere, a refusal is not tried again', async () => {
  skipOnWindows('Windows does try again')
  let tries = 0
  refuse(['open'], (path) => basename(path) === 'state-a' && ++tries && 'EBUSY')
  expect([(await failure(open(tempDir()))).code, tries]).toEqual(['ERR_DISK_FAILED', 1])
})

describe('on macOS', () => {
  const O_EXLOCK = 0x20

  function pretendMacOS() {
    skipUnlessLinux('the stand-in needs a system that has sockets and ignores O_EXLOCK')
    pretendSystem('darwin')
  }

  test('an owner whose socket refuses connections keeps the folder', async () => {
    pretendMacOS()
    const dir = tempDir()
    let holder
    intercept(fs.promises, 'open', async (real, path, flags, mode) => {
      if (!(flags & O_EXLOCK)) return real(path, flags, mode)
      if (holder?.fd >= 0) throw systemError('EAGAIN')
      holder = await real(path, flags, mode)
      return holder
    })
    const owner = await open(dir)
    // A plain file refuses a connection with the same code as a full backlog does there.
    const name = fs.readdirSync(dir).find((one) => one.startsWith('lock-'))
    fs.rmSync(join(dir, name))
    fs.writeFileSync(join(dir, name), '')
    expect((await failure(open(dir))).code).toBe('ERR_DISK_LOCKED')
    await owner.disconnect()
    await open(dir)
  })

  test('on a volume without locks, the socket alone keeps others out', async () => {
    pretendMacOS()
    const dir = tempDir()
    refuse(['open'], (_path, _name, flags) => flags & O_EXLOCK && 'ENOTSUP')
    await open(dir)
    expect((await failure(open(dir))).code).toBe('ERR_DISK_LOCKED')
  })
})
