// The adapters at their edges. channel.test.ts has their everyday use.
import { channel, channelFrom, toReadableStream, toWritableStream } from '@x/channels'
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { CancelledError, delay, go, run, scope, yieldNow } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { collect, failure, tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const boom = new Error('boom')
const virtual = (body) => run(body, { scheduler: new TestScheduler() })

describe('channelFrom', () => {
  test('refuses a source that is not iterable', () => {
    expect(() => channelFrom(7)).toThrow('The source must be iterable, got number')
  })

  test('does not take a source that throws nothing for one that has ended', async () => {
    const source = { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject() }) }
    await expect(collect(channelFrom(source))).rejects.toThrow(
      'The source of channelFrom threw undefined',
    )
  })

  test('does not end quietly when its task is cancelled while it waits for room', async () => {
    let values
    const owner = go(() => void (values = channelFrom([1, 2, 3], 1)))
    await yieldNow()
    await owner.stop()
    await expect(collect(values)).rejects.toThrow(CancelledError)
  })

  test('stops a silent source at a close, and gives the error of that close', () =>
    virtual(async () => {
      async function* silent() {
        yield await delay(Infinity)
      }
      const values = await scope(() => {
        const values = channelFrom(silent())
        values.close(boom)
        return values
      })
      expect([values.closed, await failure(values.receive())]).toEqual([true, boom])
    }))

  test('cancels a silent web stream at a close', async () => {
    const cancelled = new Promise((cancel) => channelFrom(new ReadableStream({ cancel })).close())
    expect(await cancelled).toBeInstanceOf(CancelledError)
  })
})

describe('toReadableStream', () => {
  test('takes a value only when it is read', async () => {
    const values = channel(2)
    values.trySendMany([1, 2])
    const reader = toReadableStream(values).getReader()
    await yieldNow()
    expect([values.length, (await reader.read()).value]).toEqual([2, 1])
    await yieldNow()
    expect(values.length).toBe(1)
  })

  test('outlives the task that reads it first, as toWritableStream does its writer', async () => {
    const values = channel(0)
    let reader, writer, read
    await go(async () => {
      reader = toReadableStream(values).getReader()
      writer = toWritableStream(values).getWriter()
      read = reader.read()
      await yieldNow()
      await delay(Infinity)
    }).stop()
    await writer.write(1)
    await writer.close()
    expect([(await read).value, (await reader.read()).done]).toEqual([1, true])
  })

  test('reads a durable channel to its end, and hands the last message back when cancelled', async () => {
    const warnings = watchWarnings()
    await using jobs = await diskChannel({ dir: tempDir(), codec: jsonCodec(), sync: false })
    await jobs.sendMany([1, 2])
    await jobs.close()
    const reader = toReadableStream(jobs).getReader()
    expect((await reader.read()).value).toBe(1)
    await reader.cancel()
    expect([await collect(toReadableStream(jobs)), await jobs.count()]).toEqual([[1, 2], 0])
    expect(warnings.map(({ code }) => code)).toEqual(['X_EARLY_ACK'])
  })
})

test('a writable that is aborted without a reason does not pass for a clean end', async () => {
  const values = channel()
  await toWritableStream(values).abort()
  await expect(collect(values)).rejects.toThrow('The stream into the channel was aborted')
})
