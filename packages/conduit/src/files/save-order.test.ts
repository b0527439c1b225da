// Overlapping calls of replaceFile, one of which the system holds up at some step.
import { AsyncLocalStorage } from 'node:async_hooks'
import fs from 'node:fs'
import { replaceFile } from '@x/conduit'
import { expect, onTestFinished, test, vi } from 'vitest'
import { intercept } from '#test-support/stand-in'
import { errorWith, fileWith, interceptImport, turn, until } from '../setups.fixture.mjs'

const save = (path, content) => replaceFile(path, (file) => file.writeAll(content))
const read = (path) => fs.readFileSync(path, 'utf8')

test('a later call wins, though the earlier one has not even found its file by then', async () => {
  const path = fileWith('old')
  let calls = 0
  interceptImport(fs.promises, 'realpath', async (real, at) => {
    if (calls++ === 0) await save(path, 'later')
    return await real(at)
  })
  await save(path, 'earlier')
  expect(read(path)).toBe('later')
})

test('a later call wins on a file system that has no inode numbers', async () => {
  const path = fileWith('old')
  interceptImport(fs.promises, 'stat', async (real, at, options) =>
    Object.assign(await real(at, options), options?.bigint && { ino: 0n }),
  )
  const earlier = replaceFile(path, (file) => later.then(() => file.writeAll('earlier')))
  const later = save(path, 'later')
  await earlier
  expect(read(path)).toBe('later')
})

test("a later call's rename waits for an earlier one's", async () => {
  const path = fileWith('old')
  const held = []
  intercept(fs, 'rename', (real, ...args) => held.push(() => real(...args)))
  const earlier = save(path, 'earlier')
  await until(() => held.length === 1)
  // Nothing but the opening of the folder comes between the callback's close and the rename.
  intercept(fs, 'open', (real, at, ...args) =>
    args[0] === 'r' ? args[1](errorWith('EACCES')) : real(at, ...args),
  )
  let isWritten = false
  const later = replaceFile(path, async (file) => {
    await file.writeAll('later').then(() => file.close())
    isWritten = true
  })
  await until(() => isWritten).then(turn)
  expect(held).toHaveLength(1)
  held[0]()
  await until(() => held.length === 2)
  held[1]()
  await Promise.all([earlier, later])
  expect(read(path)).toBe('later')
})

test('a nested call that outlasts its callback wins, though it ends before the outer call', async () => {
  const path = fileWith('old')
  let inner
  let syncs = 0
  const resume = []
  // The first sync is that of the outer call, whose callback has ended by then.
  intercept(fs, 'fsync', (real, ...args) => {
    if (syncs++ > 0) return real(...args)
    resume[0]()
    inner.then(() => real(...args))
  })
  await replaceFile(path, async () => {
    inner = replaceFile(path, (file) =>
      new Promise((go) => resume.push(go)).then(() => file.writeAll('inner')),
    )
    await until(() => resume.length === 1)
  })
  expect(read(path)).toBe('inner')
})

test('a rename that fails for good is not put down to an open file', async () => {
  intercept(fs, 'rename', (_real, _from, _to, done) => done(errorWith('EIO')))
  await expect(save(fileWith('old'), 'new')).rejects.toThrow(/failed with EIO \(EIO\)$/)
})

test('the async storage, which slows promises down, is off once the last callback has ended', async () => {
  const path = fileWith('')
  const disable = vi.spyOn(AsyncLocalStorage.prototype, 'disable')
  onTestFinished(() => disable.mockRestore())
  await replaceFile(path, async () => {
    await save(path, 'inner')
    expect(disable).not.toHaveBeenCalled()
  })
  expect(disable).toHaveBeenCalledOnce()
})

test('a call that has ended is not kept alive', async () => {
  const path = fileWith('')
  const { run } = AsyncLocalStorage.prototype
  const stores = []
  // A spy would keep them alive.
  AsyncLocalStorage.prototype.run = function (store, ...rest) {
    stores.push(new WeakRef(store))
    return run.call(this, store, ...rest)
  }
  await save(path, '').finally(() => Object.assign(AsyncLocalStorage.prototype, { run }))
  await turn()
  globalThis.gc()
  expect(stores.map((store) => store.deref())).toEqual([undefined])
})
