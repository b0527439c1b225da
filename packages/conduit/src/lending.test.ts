// The offer that the scanners of @x/reader take up. They may be of another release, so it is a contract.
import { AsyncLocalStorage } from 'node:async_hooks'
import fs from 'node:fs'
import { MemoryConduit, openFile } from '@x/conduit'
import { CancelledError } from '@x/scheduler'
import { expect, onTestFinished, test, vi } from 'vitest'
import { failure, text } from '#test-support'
import { intercept } from '#test-support/stand-in'
import { connected, errorWith, fileWith, readText, turn } from './setups.fixture.mjs'

const lenderOf = (conduit) => conduit[Symbol.for('@x/lender/2')]

async function borrow(lender, max = Infinity) {
  for (;;) {
    const chunk = lender.borrow(max)
    if (chunk !== 'wait') return chunk
    await lender.wait()
  }
}

test('files and sockets lend, and memory and a file with no read-ahead do not', async () => {
  await using file = await openFile(fileWith('abc'))
  await using exact = await openFile(fileWith('abc'), { readAhead: 0 })
  const [client, server] = await connected()
  await client.writeAll('abc').then(() => client.closeWrite())
  for (const lender of [file, server].map(lenderOf)) {
    const parts = [await borrow(lender, 2), await borrow(lender)]
    expect([...parts.map(text), await borrow(lender)]).toEqual(['ab', 'c', 'end'])
  }
  expect([new MemoryConduit('abc'), exact].map(lenderOf)).toEqual([undefined, undefined])
})

test('lending pauses for peeked bytes, and goes on once they are read', async () => {
  await using file = await openFile(fileWith('abc'))
  await file.peek(2)
  expect(await borrow(lenderOf(file))).toBe('read')
  expect([await readText(file), text(await borrow(lenderOf(file)))]).toEqual(['ab', 'c'])
})

test("the step after a wait runs in the reader's context, and gives the wait's result", async () => {
  const [client, server] = await connected()
  const [lender, store] = [lenderOf(server), new AsyncLocalStorage()]
  onTestFinished(() => store.disable())
  const step = () => [store.getStore(), text(lender.borrow(9))]
  const waiting = store.run('the reader', () => lender.wait(undefined, step))
  expect([lender.holds(step), lender.holds(() => {})]).toEqual([true, false])
  await client.writeAll('hi')
  expect([await waiting, lender.holds(step)]).toEqual([['the reader', 'hi'], false])
})

test('a step may begin the next wait', async () => {
  const lender = lenderOf((await connected())[0])
  const waiting = lender.wait(undefined, () => lender.wait(undefined, () => 'second'))
  lender.wake()
  lender.wake()
  expect(await waiting).toBe('second')
})

test('a cancelled wait does not take its step', async () => {
  const lender = lenderOf((await connected())[0])
  const [stop, step] = [new AbortController(), vi.fn()]
  const waiting = failure(lender.wait({ signal: stop.signal }, step))
  stop.abort()
  lender.wake()
  expect(await waiting).toBeInstanceOf(CancelledError)
  expect(step).not.toHaveBeenCalled()
})

test("a step's failure is the wait's", async () => {
  const lender = lenderOf((await connected())[0])
  const waiting = lender.wait(undefined, () => Promise.reject(new Error('bad line')))
  lender.wake()
  await expect(waiting).rejects.toThrow('bad line')
})

test('an idle connection does not keep its last reader alive', async () => {
  const lender = lenderOf((await connected())[0])
  const step = new WeakRef(() => {})
  lender.wait(undefined, step.deref())
  lender.wake()
  await turn()
  globalThis.gc()
  expect([step.deref(), lender.borrow(1)]).toEqual([undefined, 'wait'])
})

test("a file's block is used again only once it is given back", async () => {
  await using file = await openFile(fileWith('abcdef'))
  const lender = lenderOf(file)
  const from = (offset) => file.seek(offset).then(() => borrow(lender))
  const first = await from(0)
  const second = await from(1)
  lender.giveBack(first)
  const third = await from(2)
  expect([first, second, third].map(text)).toEqual(['abcdef', 'bcdef', 'cdef'])
  lender.giveBack(third)
  await file.seek(3)
  expect(lender.borrow(9)).toBe('wait')
  lender.giveBack(third)
  const fourth = await borrow(lender)
  expect(fourth.buffer).toBe(third.buffer)
  expect([await from(4), fourth].map(text)).toEqual(['ef', 'def'])
})

test('a part of a block is lent as a copy, which later reads leave alone', async () => {
  await using file = await openFile(fileWith('abcdef'))
  await file.seek(0)
  const part = await borrow(lenderOf(file), 2)
  lenderOf(file).giveBack(part)
  await file.seek(3)
  expect([await readText(file), text(part)]).toEqual(['def', 'ab'])
})

test('a file that has nothing yet asks for an ordinary read, which can poll it', async () => {
  await using file = await openFile(fileWith('abc'))
  intercept(fs, 'read', (_real, ...args) => setImmediate(args.at(-1), errorWith('EAGAIN'), 0))
  expect(await borrow(lenderOf(file))).toBe('read')
})
