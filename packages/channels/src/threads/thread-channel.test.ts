import { Worker } from 'node:worker_threads'
import { channel, onTimeout, select } from '@x/channels'
import { openThreadChannel, threadChannel, valueCodec } from '@x/channels/threads'
import { go, ThreadCrashError, threadPool } from '@x/scheduler'
import { expect, test } from 'vitest'
import { bytes, failure, script, text } from '#test-support'

const fixture = new URL('./work.fixture.mjs', import.meta.url)

test('two sender and two receiver threads move a million messages, none lost, doubled or torn', async () => {
  await using work = threadPool(fixture, { size: 4 })
  const shared = threadChannel({ size: 1 << 16 })
  const count = 500_000
  const seen = new Uint8Array(new SharedArrayBuffer(2 * count))
  const faults = [0, 1].map(() => work.offload('consume', [shared.handle, seen, count]))
  await Promise.all([0, 1].map((sender) => work.offload('produce', [shared.handle, sender, count])))
  shared.close()
  expect(await Promise.all(faults)).toEqual([0, 0])
  expect(seen.every((times) => times === 1)).toBe(true)
})

test('takes a message of up to its size wherever the ring stands, and refuses a larger one', async () => {
  const shared = threadChannel({ size: 50 })
  for (const length of [0, 3, 56, 17, 56, 56]) {
    const message = Uint8Array.from({ length }, (_, i) => i)
    await shared.send(message)
    expect([shared.length, await shared.receive()]).toEqual([1, message])
  }
  await expect(shared.send(new Uint8Array(57))).rejects.toThrow(
    '57 bytes: with its header of 8 it exceeds size (64 bytes)',
  )
  await expect(shared.send('text')).rejects.toThrow(
    'Without a codec, a message must be a Uint8Array',
  )
  expect(() => openThreadChannel(shared)).toThrow('pass the `handle`')
})

test('select commits one case across local and thread channels', async () => {
  const [shared, local] = [threadChannel({ size: 16 }), channel()]
  const cases = () => [shared.onReceive(text, () => 'closed'), local.onReceive((value) => value)]
  const first = select(cases())
  local.trySend('local')
  shared.trySend(bytes('shared'))
  expect(await first).toBe('local')
  expect(await select([shared.onSend(bytes('x'), () => 'sent'), onTimeout(1, () => 'full')])).toBe(
    'full',
  )
  expect(await select(cases())).toBe('shared')
  const last = select(cases())
  shared.close()
  expect(await last).toBe('closed')
})

test('a message that cannot be decoded does not take the rest of its batch with it', async () => {
  const shared = threadChannel({
    codec: { encode: bytes, decode: (data) => JSON.parse(text(data)) },
  })
  await shared.sendMany(['1', '{', '2'])
  expect(await shared.receiveMany(9)).toEqual([1])
  await expect(shared.receive()).rejects.toThrow(SyntaxError)
  expect(await shared.receive()).toBe(2)
})

test("another thread's close error arrives with its name and code", async () => {
  await using work = threadPool(fixture)
  const shared = threadChannel({ codec: valueCodec() })
  const pending = failure(shared.receive())
  await work.offload('closeWith', [shared.handle])
  expect(await pending).toMatchObject({ name: 'TypeError', message: 'bad', code: 'E_BAD' })
})

test('a pool thread that dies closes the channels that it had open, and no others', async () => {
  await using work = threadPool(fixture)
  const [shared, other] = [threadChannel(), threadChannel()]
  const call = failure(work.offload('sendAndDie', [shared.handle]))
  expect(await shared.receive()).toEqual(Uint8Array.of(1))
  await expect(shared.receive()).rejects.toThrow(ThreadCrashError)
  expect([(await call).code, other.closed]).toEqual(['ERR_THREAD_CRASH', false])
})

test('a thread that is killed while it sends leaves whole messages, then an error', async () => {
  await using work = threadPool(fixture, { killAfter: 0 })
  const shared = threadChannel()
  const flood = go(() => work.offload('flood', [shared.handle]))
  const drain = async () => {
    for await (const message of shared) {
      expect(message.at(-1)).toBe(message[0])
      flood.cancel()
    }
  }
  await expect(drain()).rejects.toThrow(ThreadCrashError)
})

test('watch does the same for a worker of your own', async () => {
  const shared = threadChannel()
  const code = `import('${fixture}').then((work) => work.sendAndDie(require('node:worker_threads').workerData))`
  shared.watch(new Worker(code, { eval: true, workerData: shared.handle }))
  await shared.receive()
  await expect(shared.receive()).rejects.toThrow(ThreadCrashError)
})

test('a pending receive holds the process open, and a cancelled one does not', async () => {
  const { code, stdout } = await script(
    import.meta.dirname,
    `import { threadChannel } from '@x/channels/threads'
    const shared = threadChannel()
    setTimeout(() => shared.trySend(Uint8Array.of(7)), 20).unref()
    console.log((await shared.receive())[0])
    await shared.receive({ signal: AbortSignal.timeout(1) }).catch((error) => console.log(error.name))`,
  )
  expect([code, stdout]).toEqual([0, '7\nAbortError\n'])
})
