import assert from 'node:assert/strict'
import { delay } from '@x/scheduler'
import { program, tempDir } from '../system.js'
import { until, Watched } from './watched.js'

const EVENT = /^(sent|got|retried) (\d+)(?: (\d+))?\n/gm

const start = (...args: string[]): Watched => new Watched([program('disk-peer'), ...args])

export async function killChannel(scale: number): Promise<string> {
  using dir = tempDir()
  const kills = Math.ceil(200 * scale)
  const [sent, got] = [new Set<string>(), new Set<string>()]
  /** The time before which each message is early, after a retry that was confirmed. */
  const dues = new Map<string, number>()
  let deliveries = 0
  const audit = ({ stdout, stderr }: Watched): void => {
    assert.doesNotMatch(stdout + stderr, /error/i)
    for (const [, event, number = '', time] of stdout.matchAll(EVENT)) {
      if (event === 'sent') sent.add(number)
      if (event === 'retried') dues.set(number, Number(time))
      if (event !== 'got') continue
      assert.ok(Number(time) >= (dues.get(number) ?? 0), `${number} came early after a retry`)
      got.add(number)
      deliveries++
    }
  }
  for (let round = 0; round < kills; round++) {
    using peer = start('churn', dir.path, `${round * 1e6}`)
    // One in five is killed wherever it is in starting up and opening the folder.
    // Others first get as far as this, however slow the machine is.
    const stage = ['', 'open', 'open', 'got', 'retried'][round % 5] ?? ''
    await until(() => peer.stdout.includes(stage) || peer.stderr)
    await delay(Math.random() * 100)
    await peer.kill()
    audit(peer)
  }
  using last = start('drain', dir.path, 'list')
  await last.finish()
  audit(last)
  assert.ok(sent.size > 0 && dues.size > 0)
  assert.deepEqual(
    [...sent].filter((number) => !got.has(number)),
    [],
  )
  return `${sent.size} confirmed messages all arrived through ${kills} kills, none early, ${dues.size} after a delayed retry, with ${deliveries - got.size} duplicates`
}

export async function backlog(scale: number): Promise<string> {
  using dir = tempDir()
  const count = Math.ceil(2_000_000 * scale)
  using filler = start('fill', dir.path, `${count}`)
  await filler.finish()
  using drainer = start('drain', dir.path)
  const peak = await drainer.finish()
  const [, openMs] = new RegExp(`^open (\\d+)\ndrained ${count}\n$`).exec(drainer.stdout) ?? []
  assert.ok(openMs, drainer.stdout)
  assert.ok(peak < 150, `draining took ${peak} MB`)
  return `${count / 1000} MB opened in ${openMs} ms and drained in order; peak ${peak} MB`
}
