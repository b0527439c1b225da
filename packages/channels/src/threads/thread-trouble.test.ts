import { threadChannel } from '@x/channels/threads'
import { delay, ThreadCrashError, threadPool, withTimeout } from '@x/scheduler'
import { expect, test, vi } from 'vitest'
import { failure, range, script } from '#test-support'

const fixture = new URL('./work.fixture.mjs', import.meta.url)
const WRAPS = 40
/** Turns a wait that would never end into a failure. */
const soon = (wait) => withTimeout(10_000, wait)

/** An empty ring in which a message of `WRAPS` bytes is copied in two parts, through `subarray`. */
function aboutToWrap() {
  const shared = threadChannel({ size: 64 })
  shared.trySend(new Uint8Array(32))
  shared.tryReceive()
  return shared
}

test('a value is encoded once however long it waits, even by a codec that reuses its array', async () => {
  const scratch = new Uint8Array(1)
  const encode = vi.fn((value) => scratch.fill(value))
  const shared = threadChannel({ size: 16, codec: { encode, decode: ([value]) => value } })
  const sent = Promise.all([shared.sendMany([0, 1, 2]), shared.send(3)])
  for (const value of range(4)) {
    await delay(0)
    scratch.fill(99)
    expect(await shared.receive()).toBe(value)
  }
  await sent
  expect(encode).toHaveBeenCalledTimes(4)
})

test('a small message goes when the large one ahead of it is cancelled', async () => {
  const shared = threadChannel({ size: 64 })
  shared.trySend(new Uint8Array(8))
  const stop = new AbortController()
  const large = failure(shared.send(new Uint8Array(56), { signal: stop.signal }))
  const small = soon(() => shared.send(new Uint8Array(8)))
  await delay(0)
  stop.abort()
  await Promise.all([large, small])
  expect(shared.length).toBe(2)
})

test('a receiver does not see the end while a send that began before the close is under way', () => {
  const shared = aboutToWrap()
  const seen = []
  const message = new Uint8Array(WRAPS)
  message.subarray = (...bounds) => {
    shared.close()
    seen.push(shared.tryReceive())
    return new Uint8Array(WRAPS).subarray(...bounds)
  }
  expect([shared.trySend(message), seen]).toEqual([true, [undefined, undefined]])
  expect(shared.tryReceive().value).toHaveLength(WRAPS)
})

test('the lock of a thread that dies within a send is freed', async () => {
  await using work = threadPool(fixture)
  const shared = aboutToWrap()
  await failure(work.offload('dieWithLock', [shared.handle, WRAPS]))
  await expect(soon(() => shared.receive())).rejects.toThrow(ThreadCrashError)
})

test('the crash of thread 2,048 is not taken for that of the main thread', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import { Worker } from 'node:worker_threads'
    import { threadChannel } from '@x/channels/threads'
    const shared = threadChannel()
    // A worker whose data cannot be cloned uses up an id without starting.
    for (let id = 1; id < 2048; id++) try { new Worker('', { eval: true, workerData() {} }) } catch {}
    const worker = new Worker('process.exit(1)', { eval: true })
    const { threadId } = worker
    shared.watch(worker)
    worker.on('exit', () => console.log(threadId + ' ' + shared.closed))`,
  )
  expect(stdout).toBe('2048 false\n')
})
