// These watch, or hold up, the calls that reach the system. The files are real.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { copy, MemoryConduit, openFile, replaceFile } from '@x/conduit'
import { go, yieldNow } from '@x/scheduler'
import { afterEach, expect, test, vi } from 'vitest'
import { failure, needsTool, script, tempDir, text } from '#test-support'
import { isWindows, skipIf, skipOnWindows, skipUnlessLinux } from '#test-support/systems'

afterEach(() => vi.restoreAllMocks())
const isRoot = process.getuid?.() === 0

function fileWith(content) {
  const path = join(tempDir(), 'file')
  fs.writeFileSync(path, content)
  return path
}

/** Calls `before` ahead of each call of an `fs` function. What it returns fails that call. */
function watch(name, before) {
  const real = fs[name]
  vi.spyOn(fs, name).mockImplementation((...args) => {
    const error = before(...args)
    return error ? args.at(-1)(error) : real(...args)
  })
  if (name !== 'fsync' || !isWindows) return
  // There the new name is synced through file handles.
  const { open } = fs.promises
  vi.spyOn(fs.promises, 'open').mockImplementation(async (...args) => {
    const file = await open(...args)
    return Object.assign(file, { sync: () => promisify(fs.fsync)(file.fd) })
  })
}

/** Keeps reads from starting until they are let go. */
function holdReads() {
  const [real, held] = [fs.read, []]
  vi.spyOn(fs, 'read').mockImplementation((...args) =>
    held.push(
      () =>
        new Promise((done) =>
          real(...args.slice(0, -1), (...result) => done(args.at(-1)(...result))),
        ),
    ),
  )
  return held
}

const kindOf = (fd) =>
  fs.fstatSync(fd).isDirectory() ? 'folder' : `file of ${fs.fstatSync(fd).size}`

test('sync reaches the disk after the writes', async () => {
  const log = []
  watch('fsync', (fd) => void log.push(kindOf(fd)))
  await using file = await openFile(fileWith(''), { mode: 'write' })
  await Promise.all([file.writeAll('abc'), file.sync()])
  expect(log).toEqual(['file of 3'])
})

test('replaceFile syncs the whole file, renames it, and syncs the folder', async () => {
  const log = []
  watch('fsync', (fd) => void log.push(kindOf(fd)))
  watch('rename', () => void log.push('rename'))
  await replaceFile(fileWith('old'), (file) =>
    file.attach({ end: (next) => next.write(Uint8Array.of(1)) }).writeAll('abc'),
  )
  expect(log).toEqual(['file of 4', 'rename', ...(isWindows ? ['file of 4'] : []), 'folder'])
})

test.each([
  ['file of 3', 'old', undefined],
  ['folder', 'new', true],
])(
  'a failed sync of the %s says whether the file was replaced',
  async (kind, content, replaced) => {
    const path = fileWith('old')
    watch(
      'fsync',
      (fd) => kindOf(fd) === kind && Object.assign(new Error('bad disk'), { code: 'EIO' }),
    )
    const error = await failure(replaceFile(path, (file) => file.writeAll('new')))
    expect([error.code, error.replaced, fs.readFileSync(path, 'utf8')]).toEqual([
      'EIO',
      replaced,
      content,
    ])
    expect(fs.readdirSync(join(path, '..'))).toEqual(['file'])
  },
)

test('replaceFile that is cancelled during its sync replaces nothing', async () => {
  const path = fileWith('old')
  watch('fsync', () => task.cancel())
  const task = go(() => replaceFile(path, (file) => file.writeAll('new')))
  await task.catch(() => {})
  expect([task.state, fs.readFileSync(path, 'utf8')]).toEqual(['cancelled', 'old'])
})

test('replaceFile keeps the owner and the special bits', async () => {
  skipIf(!isRoot, 'only root can give a file away')
  const path = fileWith('old')
  fs.chownSync(path, 65534, 65533)
  fs.chmodSync(path, 0o4750)
  await replaceFile(path, (file) => file.writeAll('new'))
  expect(fs.statSync(path)).toMatchObject({ uid: 65534, gid: 65533, mode: 0o104750 })
})

test("replaceFile needs no right to read, and takes over another's file", async () => {
  skipOnWindows('Windows has no modes')
  const path = fileWith('old')
  const dir = join(path, '..')
  fs.chmodSync(path, 0o200)
  fs.chmodSync(dir, 0o333)
  const { stderr } = await script(
    import.meta.dirname,
    `import { replaceFile } from '@x/conduit'
    if (process.getuid() === 0) process.setgid(65534), process.setuid(65534)
    await replaceFile('${path}', (file) => file.writeAll('newer'))`,
  )
  fs.chmodSync(dir, 0o700)
  expect([stderr, fs.statSync(path)]).toMatchObject(['', { size: 5, mode: 0o100200 }])
})

test('close waits for a read in flight before it frees the descriptor', async () => {
  const file = await openFile(fileWith('abc'))
  const [held, close] = [holdReads(), vi.spyOn(fs, 'close')]
  await go(() => file.read(new Uint8Array(1))).stop()
  const closing = file.close()
  await yieldNow()
  expect([held.length, close.mock.calls.length]).toEqual([1, 0])
  await held[0]()
  await closing
  expect(close).toHaveBeenCalledOnce()
})

test('a read that a seek left behind does not write over the next', async () => {
  await using file = await openFile(fileWith('a'.repeat(70_000) + 'b'.repeat(70_000)))
  const [held, into] = [holdReads(), new Uint8Array(1)]
  await go(() => file.read(into)).stop()
  await file.seek(70_000)
  const first = file.read(into)
  await held[1]()
  await first
  await held[0]()
  await file.read(into)
  await held[2]()
  expect(text(into)).toBe('b')
})

test('a block that copy has borrowed is not reused by another reader of the file', async () => {
  const content = 'abcdefghij'.repeat(50_000)
  await using file = await openFile(fileWith(content))
  const copied = new MemoryConduit()
  const slowSink = {
    async write(from) {
      await file.seek(3)
      await file.readExactly(new Uint8Array(400_000))
      return await copied.write(from)
    },
  }
  await copy(file, slowSink, { length: 65_536 })
  expect(text(copied.bytes)).toBe(content.slice(0, 65_536))
})

test('a small file that grows before its end is reached is read whole', async () => {
  const path = fileWith('abc')
  await using file = await openFile(path)
  await file.readExactly(new Uint8Array(3))
  fs.appendFileSync(path, 'd')
  expect(await file.read(new Uint8Array(9))).toBe(1)
})

test('openFile waits for a lease', async () => {
  skipUnlessLinux('only Linux has leases')
  needsTool('python3')
  const path = fileWith('abc')
  const holder = spawn('python3', [
    '-uc',
    `import fcntl, signal, sys
signal.signal(signal.SIGIO, lambda *_: sys.exit())
file = open(sys.argv[1], 'r+'); fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK); print(); sys.stdin.read()`,
    path,
  ])
  await once(holder.stdout, 'data')
  await using file = await openFile(path)
  expect(text(await file.peek(3))).toBe('abc')
})
