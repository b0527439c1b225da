import fs from 'node:fs'
import { basename, join, relative } from 'node:path'
import { replaceFile } from '@x/conduit'
import { expect, test } from 'vitest'
import { range, script, tempDir } from '#test-support'
import { skipUnderWine, skipUnlessLinux } from '#test-support/systems'
import { watchWarnings } from '#test-support/warnings'

const save = (path, content) => replaceFile(path, (file) => file.writeAll(content))
const read = (path) => fs.readFileSync(path, 'utf8')

/** A call whose callback has begun, and goes on until `finish` is called. */
function heldSave(path, content) {
  return new Promise((begun) => {
    const done = replaceFile(path, async (file) => {
      await file.writeAll(content)
      await new Promise((go) => begun({ draft: file.name, finish: () => go() ?? done }))
      return content
    })
  })
}

function interrupted(path, ending) {
  return script(
    import.meta.dirname,
    `import { replaceFile } from '@x/conduit'
    await replaceFile(${JSON.stringify(path)}, () => ${ending})`,
  )
}

test('a later call wins by any spelling, and waits for no earlier one', async () => {
  skipUnderWine('Wine makes no symbolic links')
  const dir = tempDir()
  const path = join(dir, 'file')
  fs.symlinkSync('.', join(dir, 'here'))
  fs.symlinkSync('file', join(dir, 'link'))
  for (const other of [path, join(dir, 'here/file'), join(dir, 'link'), relative('.', path)]) {
    fs.rmSync(path, { force: true })
    const older = await heldSave(path, 'older')
    await save(other, 'newer')
    expect([await older.finish(), read(path)]).toEqual(['older', 'newer'])
  }
  await Promise.all(range(20).map((n) => save(n % 2 ? join(dir, 'link') : path, `${n}`)))
  expect([read(path), fs.readdirSync(dir)]).toEqual(['19', ['file', 'here', 'link']])
})

test('a later call that fails, or is on another file, takes nothing from an earlier one', async () => {
  const path = join(tempDir(), 'file')
  const older = await heldSave(path, 'older')
  await expect(replaceFile(path, () => Promise.reject('oops'))).rejects.toBe('oops')
  await save(`${path}2`, 'other')
  await older.finish()
  expect(read(path)).toBe('older')
})

test('a nested call is a step of the outer one, unless it outlasts its callback', async () => {
  const path = join(tempDir(), 'file')
  await replaceFile(path, async (file) => {
    await file.writeAll('outer')
    await save(path, 'inner')
    expect(read(path)).toBe('inner')
  })
  expect(read(path)).toBe('outer')
  let inner
  await replaceFile(path, async () => {
    inner = await heldSave(path, 'inner')
  })
  await inner.finish()
  expect(read(path)).toBe('inner')
})

test("a draft goes at exit, a killed process's at the next call, and a live one's stays", async () => {
  const dir = tempDir()
  const path = join(dir, 'file')
  const live = await heldSave(path, 'live')
  await interrupted(path, 'process.exit(7)')
  expect(fs.readdirSync(dir)).toEqual([basename(live.draft)])
  await interrupted(path, "process.kill(process.pid, 'SIGKILL')")
  expect(fs.readdirSync(dir)).toHaveLength(2)
  await save(join(dir, 'other'), '')
  expect(fs.readdirSync(dir)).toEqual([basename(live.draft), 'other'])
  await live.finish()
  expect(read(path)).toBe('live')
})

test('a draft is removed only if its owner is surely gone', async () => {
  skipUnlessLinux('only Linux tells the boot, the namespace and the start of a process')
  const dir = tempDir()
  const own = await replaceFile(join(dir, 'file'), (file) => ({ name: basename(file.name) }))
  const [machine, boot, space, pid, start, end] = own.name.split('-')
  const gone = [
    [machine, 'abc', space, pid, start, end],
    [machine, boot, space, pid, `${start}1`, end],
  ]
  const doubtful = [
    ['.abc', boot, space, 99_999_999, start, end],
    [machine, boot, 'abc', 99_999_999, start, end],
    [machine, '0', space, 99_999_999, start, end],
    ['.0123456789ab.tmp'],
  ]
  for (const parts of [...gone, ...doubtful]) fs.writeFileSync(join(dir, parts.join('-')), '')
  await save(join(dir, 'file'), '')
  expect(fs.readdirSync(dir).sort()).toEqual(
    [...doubtful.map((parts) => parts.join('-')), 'file'].sort(),
  )
})

test('a callback that returns text warns only if it wrote nothing', async () => {
  const [warnings, path] = [watchWarnings(), join(tempDir(), 'file')]
  await replaceFile(path, (file) => file.writeAll('new').then(() => 'done'))
  await replaceFile(path, () => {})
  await replaceFile(path, () => '')
  expect(warnings).toEqual([])
  expect(await replaceFile(path, () => 'text')).toBe('text')
  expect([warnings.map(({ code }) => code), read(path)]).toEqual([['X_NOTHING_WRITTEN'], ''])
})

test.each([
  [400, 1],
  [600, 2],
])('in a folder of %d files, a dead draft goes within %d calls', async (files, calls) => {
  const dir = tempDir()
  const path = join(dir, 'file')
  for (const n of range(files)) fs.writeFileSync(join(dir, `${n}`), '')
  await save(path, '')
  await interrupted(path, "process.kill(process.pid, 'SIGKILL')")
  for (const _ of range(calls)) {
    expect(fs.readdirSync(dir)).toHaveLength(files + 2)
    await save(path, '')
  }
  expect(fs.readdirSync(dir)).toHaveLength(files + 1)
})
