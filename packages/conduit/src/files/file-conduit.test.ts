import fs from 'node:fs'
import { pathToFileURL } from 'node:url'
import { BufferedInput } from '@x/buffer'
import { openFile } from '@x/conduit'
import { CancelledError } from '@x/scheduler'
import { expect, test } from 'vitest'
import { failure, tempDir, text } from '#test-support'
import { intercept } from '#test-support/stand-in'
import { watchWarnings } from '#test-support/warnings'
import {
  aborted,
  CANCELLED,
  CLOSED,
  errorWith,
  fifo,
  fileWith,
  isPending,
  openDescriptors,
  readText,
  turn,
} from '../setups.fixture.mjs'

test('a path may be a URL, and bad arguments are named', async () => {
  const path = fileWith('abc')
  await using file = await openFile(pathToFileURL(path))
  expect([file.name, await readText(file)]).toEqual([path, 'abc'])
  await expect(openFile(3)).rejects.toThrow('The path must be a string or a URL, got number')
  watchWarnings()
  await expect(openFile(path, 'w')).rejects.toThrow("such as { mode: 'write' }")
  await expect(openFile(path, { mode: 'w' })).rejects.toThrow('mode must be one of read, write')
  await expect(file.truncate(-1)).rejects.toThrow(RangeError)
})

test('an open that is cancelled, or finds a folder, leaves nothing', async () => {
  const dir = tempDir()
  const before = openDescriptors()
  await expect(openFile(`${dir}/new`, { mode: 'write', ...CANCELLED })).rejects.toThrow(
    CancelledError,
  )
  await expect(openFile(dir)).rejects.toThrow('it is a directory')
  expect([fs.readdirSync(dir), openDescriptors()]).toEqual([[], before])
})

test('a cancelled write or sync does nothing', async () => {
  const path = fileWith('')
  await using file = await openFile(path, { mode: 'write' })
  const stop = new AbortController()
  file.attach({ write: (from, next, options) => stop.abort() ?? next.write(from, options) })
  await expect(file.writeAll('x', { signal: stop.signal })).rejects.toThrow(CancelledError)
  await using input = await openFile(path)
  await expect(input.sync(CANCELLED)).rejects.toThrow(CancelledError)
  expect(fs.readFileSync(path, 'utf8')).toBe('')
})

test('a closed file refuses stat, truncate and sync, and has no handle', async () => {
  const file = await openFile(fileWith('abc'), { mode: 'update' })
  await file.close()
  for (const call of ['stat', 'truncate', 'sync'])
    await expect(file[call]()).rejects.toMatchObject(CLOSED)
  expect(file.handle).toBeUndefined()
})

test('a close waits for a call that still uses the descriptor', async () => {
  const file = await openFile(fileWith('abc'))
  const [held, closed] = [[], []]
  intercept(fs, 'fstat', (real, ...args) => held.push(() => real(...args)))
  intercept(fs, 'close', (real, fd, done) => closed.push(fd) && real(fd, done))
  const [stats, closing] = [file.stat(), file.close()]
  await turn()
  expect(closed).toEqual([])
  held[0]()
  await closing
  expect([(await stats).size, closed.length]).toEqual([3, 1])
})

test('an open file does not keep the results of its calls', async () => {
  await using file = await openFile(fileWith('abc'))
  const stats = new WeakRef(await file.stat())
  await turn()
  globalThis.gc()
  expect(stats.deref()).toBeUndefined()
})

test("the system's failure to close is an error", async () => {
  const file = await openFile(fileWith(''), { mode: 'write' })
  intercept(fs, 'close', (real, fd, done) => real(fd, () => done(errorWith('EDQUOT'))))
  await expect(file.close()).rejects.toMatchObject({ name: 'IoError', code: 'EDQUOT' })
})

test('what a truncation has cut off is not read from any buffer', async () => {
  await using file = await openFile(fileWith('abcdef'), { mode: 'update' })
  expect(await readText(file, 1)).toBe('a')
  await file.truncate(4)
  expect(text(await new BufferedInput(file).readExactly(1))).toBe('b')
  await file.truncate(4)
  expect(text(await new BufferedInput(file).readExactly(1))).toBe('c')
  await file.truncate(3)
  expect([await new BufferedInput(file).request(1), file.position]).toEqual([false, 4])
})

test('a write that finds no room waits a while before each new try', async () => {
  await using file = await openFile(fileWith(''), { mode: 'write' })
  let tries = 0
  const stop = new AbortController()
  intercept(fs, 'write', (_real, ...args) => {
    stop.abort()
    args.at(-1)(errorWith(++tries < 9 ? 'EAGAIN' : 'EIO'))
  })
  await expect(file.writeAll('x', { signal: stop.signal })).rejects.toThrow(CancelledError)
  expect(tries).toBe(1)
})

test('a FIFO counts its position, and its flush waits for the reader', async () => {
  const path = fifo()
  const ends = await Promise.all([openFile(path), openFile(path, { mode: 'write' })])
  const [input, output] = ends.map(aborted)
  await output.writeAll(new Uint8Array(300_000))
  const flushing = output.flush()
  expect(await isPending(flushing)).toBe(true)
  await Promise.all([input.readExactly(new Uint8Array(300_000)), flushing])
  await output.close()
  expect([await readText(input), input.position, output.position]).toEqual(['', 300_000, 300_000])
})

test('a FIFO is not polled, and waiting for its reader can be cancelled', async () => {
  const path = fifo()
  const stop = new AbortController()
  let opens = 0
  intercept(fs, 'open', (real, ...args) => {
    if (++opens === 2) stop.abort()
    real(...args)
  })
  const error = await failure(openFile(path, { mode: 'write', signal: stop.signal }))
  expect([error instanceof CancelledError, opens]).toEqual([true, 2])
  const input = aborted(await openFile(path))
  intercept(fs, 'read', (_real, ...args) => args.at(-1)(errorWith('EIO'), 0))
  fs.writeFileSync(path, 'hi')
  expect(await readText(input)).toBe('hi')
})

test('a warning of an option of sync names that call', async () => {
  const warnings = watchWarnings()
  await using file = await openFile(fileWith(''), { mode: 'write' })
  await file.sync({ data: true })
  expect(warnings.map(({ message }) => message.split(' ')[0])).toEqual(['FileConduit.sync'])
})
