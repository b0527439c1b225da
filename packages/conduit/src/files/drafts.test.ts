// What replaceFile leaves behind, and what it clears away.
import fs from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { replaceFile } from '@x/conduit'
import { CancelledError, currentTask, go } from '@x/scheduler'
import { expect, test } from 'vitest'
import { failure, range, tempDir } from '#test-support'
import { intercept, pretendSystem } from '#test-support/stand-in'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'
import {
  CANCELLED,
  errorWith,
  fileWith,
  interceptImport,
  loadAs,
  openDescriptors,
} from '../setups.fixture.mjs'

const save = (path, content, options) =>
  replaceFile(path, (file) => file.writeAll(content), options)
const read = (path) => fs.readFileSync(path, 'utf8')
const NO_PROCESS = 99_999_999

test('a folder, a loop of links and a missing folder are refused before the callback runs', async () => {
  skipOnWindows('making a link needs a privilege')
  const dir = tempDir()
  fs.symlinkSync('loop', join(dir, 'loop'))
  const codeFor = async (path) =>
    (await failure(replaceFile(path, () => Promise.reject(errorWith('ran'))))).code
  expect(await Promise.all([dir, join(dir, 'loop'), join(dir, 'no/file')].map(codeFor))).toEqual([
    'EINVAL',
    'ELOOP',
    'ENOENT',
  ])
})

test('no call leaves a listener or a descriptor, however it ends', async () => {
  const path = fileWith('old')
  const held = () => [process.listenerCount('exit'), openDescriptors()]
  const before = held()
  await Promise.all([save(path, 'a'), save(path, 'b')])
  await failure(replaceFile(path, () => Promise.reject(new Error('no'))))
  await expect(save(path, 'c', CANCELLED)).rejects.toThrow(CancelledError)
  expect([held(), read(path), fs.readdirSync(dirname(path))]).toEqual([before, 'b', ['file']])
})

test('the callback gets a task of its own only in a program that has tasks', async () => {
  const path = fileWith('')
  const nameOfTask = () => replaceFile(path, () => ({ name: currentTask()?.name }))
  expect([await nameOfTask(), await go(nameOfTask)]).toEqual([
    { name: undefined },
    { name: 'replaceFile' },
  ])
})

test.each(['EINVAL', 'ENOTSUP'])(
  'a file system that cannot sync a folder (%s) is no failure',
  async (code) => {
    const path = fileWith('old')
    intercept(fs, 'fsync', (real, fd, done) =>
      fs.fstatSync(fd).isDirectory() ? done(errorWith(code)) : real(fd, done),
    )
    await save(path, 'new')
    expect(read(path)).toBe('new')
  },
)

test('a file that cannot keep its owner keeps its group, and loses the right to run as them', async () => {
  skipOnWindows('Windows has no owners of this kind')
  const path = fileWith('old')
  fs.chmodSync(path, 0o4750)
  const { uid, gid } = fs.statSync(path)
  const tried = []
  intercept(fs, 'fchown', (_real, _fd, ...args) =>
    args.pop()(tried.push(args) === 1 ? errorWith('EPERM') : null),
  )
  await save(path, 'new')
  expect([tried, fs.statSync(path).mode & 0o7777]).toEqual([
    [
      [uid, gid],
      [-1, gid],
    ],
    0o750,
  ])
})

test('on Windows the new name is synced through the file, and then the folder', async () => {
  skipOnWindows('safeguards.test.ts shows it on the real system')
  const path = fs.realpathSync(fileWith('old'))
  pretendSystem('win32')
  const opened = []
  intercept(fs.promises, 'open', (real, ...args) => opened.push(args[0]) && real(...args))
  intercept(fs, 'open', (real, at, ...args) =>
    at === dirname(path) ? args.at(-1)(errorWith('EISDIR')) : real(at, ...args),
  )
  await save(path, 'new')
  expect(opened).toEqual([path, dirname(path)])
})

/** Which of the drafts that `vary` names, given the parts of our own name, outlast the next call. */
async function outlasting(vary, replace = replaceFile) {
  const path = fileWith('')
  const { name } = await replace(path, (file) => file)
  const [machine, boot, space, pid, start, end] = basename(name).split('-')
  const own = { machine, boot, space, pid, start, end }
  const drafts = vary.map((parts) =>
    join(dirname(path), Object.values({ ...own, ...parts }).join('-')),
  )
  for (const draft of drafts) fs.writeFileSync(draft, '')
  await replace(path, () => {})
  return drafts.map((draft) => fs.existsSync(draft))
}

test("elsewhere than on Linux, a draft's owner is known by its process id alone", async () => {
  const mac = await loadAs()
  pretendSystem('darwin')
  const drafts = [{ pid: NO_PROCESS }, { start: 1 }, { boot: 'abc', pid: NO_PROCESS }]
  expect(await outlasting(drafts, mac.replaceFile)).toEqual([false, true, true])
})

test('a draft stays if Linux hides the namespaces', async () => {
  skipUnlessLinux('only Linux has namespaces')
  const hidden = await loadAs()
  interceptImport(fs, 'readlinkSync', () => {
    throw errorWith('EACCES')
  })
  expect(await outlasting([{ pid: NO_PROCESS }], hidden.replaceFile)).toEqual([true])
})

test('the draft of a live process stays if its start is unknown, and that of a zombie goes', async () => {
  skipUnlessLinux('only Linux tells the state of a process')
  expect(await outlasting([{ start: 0 }, {}])).toEqual([true, true])
  interceptImport(fs, 'readFileSync', (real, path, options) =>
    path === `/proc/${process.pid}/stat`
      ? real(path, options).replace(/\) \w/, ') Z')
      : real(path, options),
  )
  expect(await outlasting([{}])).toEqual([false])
})

test('a folder is listed once by calls that overlap, and a large one less often', async () => {
  const path = fileWith('')
  let listings = 0
  let names = []
  interceptImport(fs.promises, 'readdir', async () => {
    if (listings++ === 0) await save(`${path}2`, '')
    return names
  })
  await save(path, '')
  expect(listings).toBe(1)
  names = range(1000).map(String)
  const counts = []
  for (const _ of range(4)) counts.push(await save(path, '').then(() => listings))
  expect(counts).toEqual([2, 2, 2, 3])
})
