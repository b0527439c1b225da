import assert from 'node:assert/strict'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { connect, gunzip, IoError, openFile } from '@x/conduit'
import { lines } from '@x/reader'
import { delay, go } from '@x/scheduler'
import { sendCommand } from '@x/unix-cmd'
import { times } from '../case.js'
import { LOGFLOW, tempDir } from '../system.js'
import { until, Watched } from './watched.js'

const PADDING = 'x'.repeat(200)

async function start(dir: string, out: string): Promise<Watched> {
  const flags = `--listen unix:in --out ${out} --control control --spool spool --queue-size 4000000`
  const relay = new Watched([LOGFLOW, 'relay', ...flags.split(' ')], dir)
  await until(() => relay.stderr.includes('Listening') || relay.child.exitCode !== null)
  assert.match(relay.stderr, /Listening/)
  return relay
}

async function stats(dir: string): Promise<{ received: number; queued: number; written: number }> {
  return JSON.parse(await sendCommand(join(dir, 'control'), 'stats'))
}

async function flood(dir: string, round: number): Promise<void> {
  try {
    await using client = await connect({ path: join(dir, 'in') })
    for (let next = 0; ; next += 200) {
      await client.writeAll(times(200, (i) => `${round} ${next + i} ${PADDING}\n`).join(''))
    }
  } catch (error) {
    if (!(error instanceof IoError)) throw error
  }
}

async function killInto(out: string, kills: number): Promise<[lines: number, twice: number]> {
  using dir = tempDir()
  const received: number[] = []
  for (let round = 0; round < kills; round++) {
    using relay = await start(dir.path, out)
    const sender = go(() => flood(dir.path, round))
    await until(async () => (await stats(dir.path)).received > 0)
    await delay(Math.random() * 60)
    received.push((await stats(dir.path)).received)
    await delay(Math.random() * 3)
    await relay.kill()
    await sender
  }
  using last = await start(dir.path, out)
  await until(async () => (await stats(dir.path)).queued === 0)
  last.child.kill('SIGTERM')
  await last.finish()

  const next = times(kills, () => 0)
  let [count, twice] = [0, 0]
  await using file = await openFile(join(dir.path, out))
  for await (const batch of lines(out.endsWith('.gz') ? file.attach(gunzip()) : file).batches()) {
    for (const line of batch) {
      const [round = 0, index = 0] = line.split(' ', 2).map(Number)
      assert.equal(line, `${round} ${index} ${PADDING}`)
      assert.ok(index <= (next[round] as number), `a line before "${round} ${index}" is missing`)
      if (index === next[round]) [next[round], count] = [index + 1, count + 1]
      else twice++
    }
  }
  for (const [round, least] of received.entries()) assert.ok((next[round] as number) >= least)
  // A batch is about 1 MiB at most.
  assert.ok(count > 0 && twice * PADDING.length <= kills * 2 ** 20)
  return [count, twice]
}

export async function killRelay(scale: number): Promise<string> {
  const each = Math.ceil(100 * scale)
  const [plain, zipped] = [await killInto('out', each), await killInto('out.gz', each)]
  return `${plain[0] + zipped[0]} lines arrived whole and in order through ${2 * each} kills, ${plain[1] + zipped[1]} of them twice`
}

export async function relaySpeed(scale: number): Promise<string> {
  using dir = tempDir()
  const block = Buffer.from(`${PADDING}\n`.repeat(5000))
  const blocks = Math.ceil(1000 * scale)
  using relay = await start(dir.path, 'out')
  const began = performance.now()
  await using client = await connect({ path: join(dir.path, 'in') })
  for (let i = 0; i < blocks; i++) await client.writeAll(block)
  await until(async () => (await stats(dir.path)).written === blocks * 5000)
  const speed = (blocks * block.length) / 1000 / (performance.now() - began)
  relay.child.kill('SIGTERM')
  const peak = await relay.finish()
  assert.equal(statSync(join(dir.path, 'out')).size, blocks * block.length)
  return `${Math.round(speed)} MB/s from one client to a file; peak ${peak} MB`
}
