// Deleting on Windows and locking on macOS, where those go wrong. The systems are stand-ins.
import fs from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { failure, range, tempDir } from '#test-support'
import { intercept, pretendSystem } from '#test-support/stand-in'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'
import { open, store, systemError } from './disk/channel.fixture.mjs'

describe('on Windows, a letter that was renamed and cannot be deleted', () => {
  async function withLetter() {
    pretendSystem('win32')
    const dir = await store(tempDir(), range(2))
    const jobs = await open(dir)
    await (await jobs.claim()).bury()
    let tries = 0
    intercept(fs.promises, 'unlink', (real, path) =>
      ++tries === 1 ? Promise.reject(systemError('EIO')) : real(path),
    )
    return { jobs, names: () => fs.readdirSync(join(dir, 'dead')) }
  }

  test('gets its name back', async () => {
    const { jobs, names } = await withLetter()
    const before = names()
    expect((await failure(jobs.deleteDeadLetters(['0']))).cause.code).toBe('EIO')
    expect(names()).toEqual(before)
  })

  test('is tried again if it cannot get its name back', async () => {
    const { jobs, names } = await withLetter()
    intercept(fs.promises, 'rename', (real, from, to) =>
      to.endsWith('.letter') ? Promise.reject(systemError('EBUSY')) : real(from, to),
    )
    expect([await jobs.deleteDeadLetters(['0']), names()]).toEqual([1, []])
  })
})

test('elsewhere, a file that is named as Windows names a deleted one is not ours', async () => {
  skipOnWindows('there it is ours')
  const path = join(tempDir(), 'deleted-0123456789ab')
  fs.writeFileSync(path, '')
  await open(join(path, '..'))
  expect(fs.existsSync(path)).toBe(true)
})

describe('on macOS', () => {
  const O_EXLOCK = 0x20

  /** Gives the handles by which folders were locked. `refusal` is thrown in place of one. */
  function watchLocks(refusal) {
    skipUnlessLinux('the stand-in needs a system that has sockets and ignores O_EXLOCK')
    pretendSystem('darwin')
    const locks = []
    intercept(fs.promises, 'open', async (real, path, flags, mode) => {
      if (!(flags & O_EXLOCK)) return real(path, flags, mode)
      if (refusal) throw refusal
      locks.push(await real(path, flags, mode))
      return locks.at(-1)
    })
    return locks
  }

  test('the folder is let go if the socket of an earlier release has it', async () => {
    const [locks, dir] = [watchLocks(), tempDir()]
    await open(dir)
    expect((await failure(open(dir))).code).toBe('ERR_DISK_LOCKED')
    expect(locks.map(({ fd }) => fd >= 0)).toEqual([true, false])
  })

  test('a lock that is not supported is done without, also if Node has no name for that', async () => {
    watchLocks(Object.assign(systemError('UNKNOWN'), { errno: -102 }))
    expect(await (await open(tempDir())).count()).toBe(0)
  })

  test('any other failure to lock is not taken for an owner, or passed over', async () => {
    watchLocks(systemError('EMFILE'))
    const error = await failure(open(tempDir()))
    expect([error.code, error.cause.code]).toEqual(['ERR_DISK_FAILED', 'EMFILE'])
  })
})
