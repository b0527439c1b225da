// The steps by which a conduit ends, as a subclass and its filters see them.
import { getEventListeners } from 'node:events'
import { Conduit, MemoryConduit, openFile, pipe } from '@x/conduit'
import { CancelledError, currentSignal, currentTask, delay, go, run } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test, vi } from 'vitest'
import { bytes, failure, text } from '#test-support'
import { CLOSED, fileWith, isPending, readText } from './setups.fixture.mjs'

/** Notes each raw call, and then runs the function of that name in `steps`. */
class Logged extends Conduit {
  log = []
  constructor(steps = {}) {
    super()
    this.step = (name, options) => this.log.push(name) && steps[name]?.(options)
  }
  async writeRaw(from) {
    await this.step('write')
    return from.length
  }
  async flushRaw(options) {
    await this.step('flush', options)
  }
  async endRaw(options) {
    await this.step('end', options)
  }
  async closeRaw() {
    await this.step('close')
  }
}

const fails = (message) => () => Promise.reject(new Error(message))

test('a write takes only bytes, and only where there is an output', async () => {
  const conduit = new Logged()
  await expect(conduit.write('text')).rejects.toThrow('got string; writeAll takes text too')
  expect([await conduit.write(new Uint8Array(0)), conduit.log]).toEqual([0, []])
  await using file = await openFile(fileWith(''))
  await expect(file.writeAll('x')).rejects.toThrow('it is not writable')
})

test('flush passes the filters first, and the end flushes before it ends, once', async () => {
  const conduit = new Logged().attach({ flush: (next) => next.write(bytes('held')), end() {} })
  await conduit.flush()
  expect(conduit.log.splice(0)).toEqual(['write', 'flush'])
  await Promise.all([conduit.closeWrite(), conduit.closeWrite(), conduit.flush()])
  await conduit.close()
  await conduit.abort()
  expect(conduit.log).toEqual(['flush', 'end', 'close'])
})

test('a cancelled closeWrite takes no more writes, and close goes on from there', async () => {
  const stop = new AbortController()
  const end = vi.fn().mockImplementationOnce((options) => stop.abort() ?? delay(Infinity, options))
  const conduit = new Logged({ end }).attach({ end: (next) => next.write(bytes('trailer')) })
  await expect(conduit.closeWrite({ signal: stop.signal })).rejects.toThrow(CancelledError)
  await expect(conduit.writeAll('late')).rejects.toMatchObject(CLOSED)
  await conduit.close()
  expect(conduit.log).toEqual(['write', 'flush', 'end', 'flush', 'end', 'close'])
})

test('an abort during closeWrite leaves the conduit closed', async () => {
  const conduit = new Logged({ end: () => conduit.abort() })
  await expect(conduit.closeWrite()).rejects.toMatchObject({ code: 'ECANCELED' })
  expect(conduit.closed).toBe(true)
})

test('an abort ends every hold, and frees the handle once', async () => {
  const conduit = new Logged()
  const share = conduit.acquire()
  await Promise.all([conduit.abort(), conduit.abort()])
  expect(conduit.tryAcquire()).toBeUndefined()
  await expect(share.release()).rejects.toThrow('aborted with output unwritten')
  await conduit[Symbol.asyncDispose]()
  expect(conduit.log).toEqual(['close'])
})

test('an abort after the end, or with nothing held, loses nothing', async () => {
  const [ended, memory] = [new Logged(), new MemoryConduit()]
  await ended.closeWrite()
  await memory.writeAll('kept')
  for (const conduit of [ended, memory]) {
    await conduit.abort()
    await expect(conduit.close()).resolves.toBeUndefined()
  }
})

test('after a failed close, a flush still rejects, and a second close is quiet', async () => {
  const conduit = new Logged({ end: fails('no end') })
  await expect(conduit.close()).rejects.toThrow('no end')
  await expect(conduit.flush()).rejects.toThrow('no end')
  await conduit.close()
  expect([conduit.closed, conduit.log]).toEqual([true, ['flush', 'end', 'close']])
})

test('a disposal throws a failure that no call has thrown yet', async () => {
  const conduit = new Logged({ write: fails('no write'), end: fails('no end') })
  await failure(conduit.writeAll('x'))
  await expect(conduit[Symbol.asyncDispose]()).rejects.toThrow('no end')
})

test('close reports every step that failed, and skips none', async () => {
  const conduit = new Logged({ end: fails('end'), close: fails('close') })
  conduit.attach({ unbind: fails('first') }).attach({ unbind: fails('second') })
  const { message, errors } = await failure(conduit.close())
  expect(message).toBe('Cannot close Logged cleanly')
  expect(errors.map((error) => error.message)).toEqual(['end', 'second', 'first', 'close'])
  await expect(new Logged({ close: fails('close') }).abort()).rejects.toThrow(/^close$/)
})

describe('the grace of a close', () => {
  test('begins when its task is cancelled, and lasts 2 s', async () => {
    const scheduler = new TestScheduler()
    const conduit = new Logged({ end: () => delay(Infinity) })
    const main = async () => {
      const task = go(() => conduit.close())
      await delay(10_000)
      await task.stop()
    }
    await run(main, { scheduler })
    expect([scheduler.now(), conduit.closed]).toEqual([12_000, true])
  })

  test('leaves no listener and no timer behind', async () => {
    const scheduler = new TestScheduler()
    const { setTimer } = scheduler
    const timers = new Set()
    scheduler.setTimer = (...args) => {
      const clear = setTimer.apply(scheduler, args)
      timers.add(clear)
      return () => timers.delete(clear) && clear()
    }
    let listeners
    const closeTwo = async () => {
      await new Logged().close()
      listeners = getEventListeners(currentSignal(), 'abort')
      currentTask().cancel()
      await new Logged().close()
    }
    await run(() => go(closeTwo).catch(() => {}), { scheduler })
    expect([listeners, timers.size]).toEqual([[], 0])
  })

  test('starts no task in a program that has none', async () => {
    const tasks = []
    await new Logged({ end: () => tasks.push(currentTask()) }).close()
    expect(tasks).toEqual([undefined])
  })
})

describe('a pipe', () => {
  test('holds its capacity, and takes more as it is read', async () => {
    const [near, far] = pipe({ capacity: 2 })
    expect(await near.write(bytes('abc'))).toBe(2)
    const writing = near.write(bytes('cd'))
    expect(await isPending(writing)).toBe(true)
    expect([await readText(far, 1), await writing, await readText(far)]).toEqual(['a', 1, 'bc'])
  })

  test('wakes a waiting read with its end, before it closes', async () => {
    const [near, far] = pipe()
    const reading = readText(far)
    await near.closeWrite()
    expect(await reading).toBe('')
  })

  test.each([
    [0, ['ERR_CONDUIT_CLOSED', 'ERR_CONDUIT_CLOSED']],
    [1, ['ECONNRESET', 'EPIPE']],
  ])('ends a waiting read and write when end %i aborts', async (index, codes) => {
    const ends = pipe({ capacity: 1 })
    const calls = [readText(ends[0]), ends[0].writeAll('ab')]
    expect(await isPending(calls[1])).toBe(true)
    const errors = Promise.all(calls.map(failure))
    await ends[index].abort()
    expect((await errors).map(({ code }) => code)).toEqual(codes)
  })
})

test('memory keeps its position, and fills a gap with zeros', async () => {
  const memory = new MemoryConduit('ab')
  await memory.seek(3)
  await memory.writeAll('c')
  expect([memory.position, text(memory.bytes)]).toEqual([4, 'ab\0c'])
})
