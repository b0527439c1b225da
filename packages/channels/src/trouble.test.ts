import { ChannelClosedError, channel, select, toReadableStream } from '@x/channels'
import { threadChannel, valueCodec } from '@x/channels/threads'
import { CancelledError, delay, go } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { collect, failure } from '#test-support'

describe.each([
  ['local', () => channel(9)],
  ['thread', () => threadChannel({ codec: valueCodec() })],
])('a %s channel', (_, open) => {
  test("every loop throws another channel's end that this one was closed with", async () => {
    const one = open()
    const upstream = new ChannelClosedError('receive')
    one.close(upstream)
    for (const loop of [one, one.values(), one.batches(2), toReadableStream(one)])
      expect(await failure(collect(loop))).toBe(upstream)
  })

  test('a receiveMany that is cancelled takes none of the values at hand', async () => {
    const one = open()
    one.trySendMany([1, 2])
    await expect(one.receiveMany(9, { signal: AbortSignal.abort() })).rejects.toThrow(
      CancelledError,
    )
    await go(() => delay(Infinity).finally(() => one.receiveMany(9))).stop()
    expect(one.length).toBe(2)
  })

  test('a value reaches the reader of a stream or stays, whenever the stream is cancelled', async () => {
    for (let ticks = 0; ticks < 8; ticks++) {
      const one = open()
      const reader = toReadableStream(one).getReader()
      const read = reader.read()
      await delay(0)
      one.trySend('job')
      for (let tick = 0; tick < ticks; tick++) await null
      await reader.cancel()
      await delay(0)
      expect([(await read).value, one.tryReceive()?.value].sort()).toEqual(['job', undefined])
    }
  })

  test('a batch lingers for more', async () => {
    const one = open()
    one.trySend(1)
    const batch = one.batches(2, { linger: Infinity }).next()
    await delay(0)
    one.trySendMany([2, 3])
    expect((await batch).value).toEqual([1, 2])
  })
})

test('a loop over batches takes nothing once it is left or cancelled', async () => {
  const one = channel(4)
  one.trySendMany([1, 2])
  const left = one.batches(2)
  await left.return()
  expect(await left.next()).toEqual({ done: true, value: undefined })
  const cancelled = one.batches(2, { signal: AbortSignal.abort() })
  await expect(cancelled.next()).rejects.toBeInstanceOf(CancelledError)
  expect(one.length).toBe(2)
})

test('batches and selects that never have to wait still let the event loop turn', async () => {
  const [endless, full] = [channel(Infinity), channel(1)]
  full.trySend(0)
  const batches = full.batches(1)
  const refill = (step) => () => step().finally(() => full.trySend(0))
  for (const step of [
    () => endless.sendMany([]),
    refill(() => full.receiveMany(1)),
    refill(() => batches.next()),
    refill(() => select([full.onReceive(() => {})])),
  ]) {
    let turned = false
    setImmediate(() => (turned = true))
    for (let i = 0; i < 2_000_000 && !turned; i++) await step()
    expect(turned).toBe(true)
  }
})
