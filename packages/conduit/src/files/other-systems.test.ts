// Files on Windows and macOS. What Wine cannot show has a stand-in, and the files are real.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { EOF, openFile, replaceFile } from '@x/conduit'
import { expect, test } from 'vitest'
import { failure, tempDir, text } from '#test-support'
import { intercept, pretendSystem, stopUptime } from '#test-support/stand-in'
import { isWindows, skipIf, skipOnWindows } from '#test-support/systems'

const save = (path, content, options) =>
  replaceFile(path, (file) => file.writeAll(content), options)
const read = (path) => fs.readFileSync(path, 'utf8')

function fileWith(content) {
  const path = join(tempDir(), 'file')
  fs.writeFileSync(path, content)
  return path
}

/** Fails each call for which `codeFor` gives a code. It gets the number of the call. */
function refuse(name, codeFor) {
  let calls = 0
  intercept(fs, name, (real, ...args) => {
    const code = codeFor(++calls)
    return code ? args.at(-1)(Object.assign(new Error(code), { code })) : real(...args)
  })
}

/** Fails three calls, and lets `ms` pass between the first and the last of them. */
function holdFor(ms, name, code) {
  const pass = stopUptime()
  refuse(name, (call) => {
    if (call === 2) pass(ms)
    return call <= 3 && code
  })
}

test.each([
  ['win32', 2900, 'new'],
  ['win32', 3100, 'old'],
  ['linux', 0, 'old'],
])('on %s, a file that is held for %i ms ends with the %s content', async (system, ms, content) => {
  pretendSystem(system)
  const path = fileWith('old')
  holdFor(ms, 'rename', 'EPERM')
  const error = await save(path, 'new').catch((error) => error)
  expect([read(path), fs.readdirSync(dirname(path))]).toEqual([content, ['file']])
  expect(error?.code).toBe(content === 'old' ? 'EPERM' : undefined)
  if (ms > 3000) expect(error.message).toContain('it stays open in this program or another')
})

test.each([
  ['win32', 'EBUSY', 2900, undefined],
  ['win32', 'EBUSY', 3100, 'EBUSY'],
  ['win32', 'EPERM', 0, 'EPERM'],
  ['linux', 'EBUSY', 0, 'EBUSY'],
])('on %s, openFile with %s for %i ms gives the error %s', async (system, code, ms, expected) => {
  pretendSystem(system)
  const path = fileWith('old')
  holdFor(ms, 'open', code)
  const error = await openFile(path).then(
    (file) => file.close(),
    (error) => error,
  )
  expect(error?.code).toBe(expected)
})

test('replaceFile can be cancelled while it waits for a held file', async () => {
  pretendSystem('win32')
  stopUptime()
  const [path, stop] = [fileWith('old'), new AbortController()]
  refuse('rename', (call) => {
    if (call === 2) stop.abort()
    return call < 5 && 'EBUSY'
  })
  expect((await failure(save(path, 'new', { signal: stop.signal }))).name).toBe('AbortError')
  expect([read(path), fs.readdirSync(dirname(path))]).toEqual(['old', ['file']])
})

test('replaceFile goes through once a reader has closed the file', async () => {
  skipIf(!isWindows, 'only on Windows does a reader stand in the way')
  const path = fileWith('old')
  const reader = await openFile(path)
  let renames = 0
  intercept(fs, 'rename', async (real, ...args) => {
    if (++renames === 2) await reader.close()
    real(...args)
  })
  await save(path, 'new')
  expect([read(path), renames > 1]).toEqual(['new', true])
})

test('a read-only file is replaced, and stays read-only even if that fails', async () => {
  pretendSystem('win32')
  const path = fileWith('old')
  const modeOf = () => fs.statSync(path).mode & 0o777
  fs.chmodSync(path, 0o444)
  refuse('rename', (call) => (modeOf() === 0o444 ? 'EPERM' : call === 1 && 'EIO'))
  expect([(await failure(save(path, 'new'))).code, modeOf()]).toEqual(['EIO', 0o444])
  await save(path, 'new')
  expect([read(path), modeOf()]).toEqual(['new', 0o444])
})

test('a file can be cut in append mode, and synced but not cut in read mode', async () => {
  const path = fileWith('abcd')
  await using appended = await openFile(path, { mode: 'append' })
  await appended.truncate(2)
  await appended.writeAll('x')
  await using input = await openFile(path)
  await input.sync()
  await failure(input.truncate(0))
  expect(read(path)).toBe('abx')
})

/** Saves to `first`, and within that time makes and ends a later save to `second`. */
async function overlap(first, second) {
  let later
  const earlier = replaceFile(first, (file) => later.then(() => file.writeAll('older')))
  later = save(second, 'newer')
  await earlier
}

const SPELLINGS = [
  ['file', 'FILE'],
  ['caf\u00e9', 'cafe\u0301'],
]

test.each(SPELLINGS)('of %s and %s, the volume decides whether they are one', async (a, b) => {
  if (!isWindows) pretendSystem('darwin')
  const [probe, dir] = [tempDir(), tempDir()]
  fs.writeFileSync(join(probe, a), '')
  const areOne = fs.existsSync(join(probe, b))
  await overlap(join(dir, a), join(dir, b))
  expect([read(join(dir, a)), read(join(dir, b))]).toEqual([areOne ? 'newer' : 'older', 'newer'])
})

test.each(SPELLINGS)('where %s and %s are one name, the later save wins', async (a, b) => {
  if (!isWindows) pretendSystem('darwin')
  const dir = tempDir()
  const folded = (path) => (basename(path) === b ? join(dir, a) : path)
  intercept(fs, 'rename', (real, from, to, done) => real(from, folded(to), done))
  intercept(fs.promises, 'stat', (real, path, options) => real(folded(path), options))
  await overlap(join(dir, a), join(dir, b))
  expect(read(join(dir, a))).toBe('newer')
})

test('on macOS a named pipe is polled, and ends only after its writer', async () => {
  skipOnWindows('Windows has no FIFOs')
  pretendSystem('darwin')
  const path = join(tempDir(), 'pipe')
  execFileSync('mkfifo', [path])
  let polls = 0
  intercept(fs, 'read', (real, ...args) => {
    if (++polls === 3) fs.writeFileSync(path, 'late')
    real(...args)
  })
  await using pipe = await openFile(path)
  const into = new Uint8Array(4)
  await pipe.readExactly(into)
  expect([text(into), await pipe.read(into)]).toEqual(['late', EOF])
})
