// What a million delayed messages cost a process that sends them, and one that works beside them.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { program, startRedis, tempDir } from '../system.js'
import { Watched } from './watched.js'

async function measure(place: string, emptyPlace: string, scale: number): Promise<string> {
  const count = Math.ceil(1000 * scale) * 1000
  const peer = (...args: unknown[]): Watched =>
    new Watched([program('delayed-peer'), ...args.map(String)])
  using sender = peer('fill', place, count)
  const sending = await sender.finish()
  using worker = peer('pass', place, emptyPlace, Math.ceil(200 * scale) * 100)
  const working = await worker.finish()
  using control = peer('pass', `${emptyPlace}-2`, emptyPlace, Math.ceil(200 * scale) * 100)
  const without = await control.finish()
  const { delayed, openMs, openMb, share } = JSON.parse(worker.stdout)
  assert.equal(delayed, count)
  assert.ok(openMb < 150, `opening took ${openMb} MB`)
  // Under load, most of a peak is V8's young generation, with or without delayed messages.
  assert.ok(working < without + 75, `working took ${working} MB, and ${without} MB without them`)
  return (
    `${count} delayed messages opened in ${openMs} ms and ${openMb} MB, and ready ones kept ${share.toFixed(2)} of their speed; ` +
    `peak ${sending} MB to send them, ${working} MB to work beside them, ${without} MB to work without them`
  )
}

export async function delayedOnDisk(scale: number): Promise<string> {
  using dir = tempDir()
  return await measure(join(dir.path, 'full'), join(dir.path, 'empty'), scale)
}

export async function delayedOnRedis(scale: number): Promise<string> {
  await using server = await startRedis()
  const url = `redis://127.0.0.1:${server.port}`
  return await measure(`${url}#full`, `${url}#empty`, scale)
}
