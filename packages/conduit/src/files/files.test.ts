import {
  appendFileSync,
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { BufferedOutput } from '@x/buffer'
import { EOF, gzip, openFile, replaceFile } from '@x/conduit'
import { delay, go, yieldNow } from '@x/scheduler'
import { expect, test } from 'vitest'
import { failure, tempDir, text } from '#test-support'
import { isWindows, skipIf, skipOnWindows, skipUnderWine } from '#test-support/systems'

function fileWith(content) {
  const path = join(tempDir(), 'file')
  writeFileSync(path, content)
  return path
}

async function next(file, length) {
  const into = new Uint8Array(length)
  const count = await file.read(into)
  return count === EOF ? EOF : text(into.subarray(0, count))
}

test('write empties, append extends and create refuses', async () => {
  const path = fileWith('old content')
  for (const [mode, data] of [
    ['write', 'a'],
    ['append', 'b'],
  ]) {
    await using file = await openFile(path, { mode })
    await file.writeAll(data)
    await file.sync()
  }
  await expect(openFile(path, { mode: 'create' })).rejects.toMatchObject({
    code: 'EEXIST',
    target: path,
  })
  expect(readFileSync(path, 'utf8')).toBe('ab')
})

test.each([0, 4, undefined])(
  'with readAhead %s, reads follow seeks, writes and truncation',
  async (readAhead) => {
    await using file = await openFile(fileWith('0123456789'), { mode: 'update', readAhead })
    expect(await next(file, 2)).toBe('01')
    await file.writeAll('xx')
    expect([await next(file, 2), file.position]).toEqual(['45', 6])
    await file.truncate(7)
    expect([await next(file, 4), await next(file, 1), (await file.stat()).size]).toEqual([
      '6',
      EOF,
      7,
    ])
    await file.seek(1)
    expect([await next(file, 3), file.handle > 2]).toEqual(['1xx', true])
  },
)

test('a file that grows can be read on after its end', async () => {
  const path = fileWith('abcd')
  await using file = await openFile(path, { readAhead: 4 })
  expect([await next(file, 9), await next(file, 9)]).toEqual(['abcd', EOF])
  appendFileSync(path, 'more')
  expect(await next(file, 9)).toBe('more')
})

test('errors keep the code and name the path', async () => {
  const dir = tempDir()
  expect((await failure(openFile(`${dir}/no`))).message).toBe(
    `Cannot open ${dir}/no: no such file or directory (ENOENT)`,
  )
  expect((await failure(openFile(dir))).message).toBe(
    `Cannot open ${dir}: it is a directory (EISDIR)`,
  )
  await expect(openFile(dir, { mode: 'w' })).rejects.toThrow('mode must be one of read, write')
})

test('a full device fails the write, or the close, which still frees it', async () => {
  skipIf(!existsSync('/dev/full'), 'this system has no /dev/full')
  const plain = await openFile('/dev/full', { mode: 'write' })
  await expect(plain.writeAll('x')).rejects.toThrow(
    'Cannot write /dev/full: no space left on device (ENOSPC)',
  )
  await plain.close()
  const packed = (await openFile('/dev/full', { mode: 'write' })).attach(gzip())
  const { handle } = packed
  await expect(packed.close()).rejects.toMatchObject({ code: 'ENOSPC' })
  expect(existsSync(`/dev/fd/${handle}`)).toBe(false)
  await packed.close()
})

test('ten thousand rounds of open, cancel and close leak no descriptor', async () => {
  skipOnWindows('Windows does not list descriptors')
  const path = fileWith(Buffer.alloc(300_000))
  const before = readdirSync('/dev/fd').length
  for (let round = 0; round < 10_000; round++) {
    const task = go(async () => {
      await using file = await openFile(path)
      for await (const _ of file);
    })
    for (let i = 0; i < round % 16; i++) await yieldNow()
    await task.stop()
  }
  expect(readdirSync('/dev/fd').length).toBe(before)
})

test('replaceFile waits for the tasks that write, and commits nothing that is incomplete', async () => {
  const path = fileWith('old')
  for (const spoil of [(file) => file.abort(), (file) => void file.acquire()]) {
    await expect(replaceFile(path, spoil)).rejects.toMatchObject({ code: 'ECANCELED' })
  }
  expect(readFileSync(path, 'utf8')).toBe('old')
  // Wine makes no links.
  const target = process.env.X_WINE ? join(path, '../made') : `${path}.link`
  if (!process.env.X_WINE) symlinkSync('made', target)
  await go(() =>
    replaceFile(target, (file) => void go(() => delay(5).then(() => file.writeAll('late')))),
  )
  expect(readFileSync(join(path, '../made'), 'utf8')).toBe('late')
})

test('a BufferedOutput that is disposed of in a cancelled task still writes', async () => {
  const path = fileWith('')
  await using file = await openFile(path, { mode: 'write' })
  await go(async () => {
    await using output = new BufferedOutput(file)
    output.tryWrite('kept')
    await delay(Infinity)
  }).stop()
  expect(readFileSync(path, 'utf8')).toBe('kept')
})

test('replaceFile swaps whole content, through a link and with the old permissions, or nothing', async () => {
  skipUnderWine('Wine makes no symbolic links')
  const path = fileWith('old')
  chmodSync(path, 0o640)
  symlinkSync(path, `${path}.link`)
  const broken = replaceFile(path, (file) =>
    file.writeAll('half').then(() => Promise.reject('oops')),
  )
  await expect(broken).rejects.toBe('oops')
  const seen = await replaceFile(`${path}.link`, (file) =>
    file.writeAll('new').then(() => readFileSync(path, 'utf8')),
  )
  expect([seen, readFileSync(path, 'utf8'), statSync(path).mode & 0o777]).toEqual([
    'old',
    'new',
    isWindows ? 0o666 : 0o640,
  ])
  expect(readdirSync(join(path, '..'))).toEqual(['file', 'file.link'])
  await expect(replaceFile(`${path}.d/x`, () => {})).rejects.toMatchObject({
    code: 'ENOENT',
    target: `${path}.d/x`,
  })
})
