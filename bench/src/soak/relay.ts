import assert from 'node:assert/strict'
import { join } from 'node:path'
import { connect, IoError, openFile } from '@x/conduit'
import { lines } from '@x/reader'
import { go, scope } from '@x/scheduler'
import { sendCommand } from '@x/unix-cmd'
import { times } from '../case.js'
import { LOGFLOW, tempDir } from '../system.js'
import { until, Watched } from './watched.js'

const CLIENTS = 200
const PADDING = 'x'.repeat(80)

/** How many lines of each client the output has. Each must be the next of its client, and whole. */
async function audit(path: string): Promise<number[]> {
  const next = times(CLIENTS, () => 0)
  await using file = await openFile(path)
  for await (const line of lines(file)) {
    const client = Number.parseInt(line, 10)
    assert.equal(line, `${client} ${next[client]} ${PADDING}`)
    next[client] = (next[client] as number) + 1
  }
  return next
}

async function sendRest(port: number, client: number, from: number, count: number): Promise<void> {
  await using connection = await connect({ port })
  for (let next = from; next < count; next += 500) {
    await connection.writeAll(
      times(Math.min(500, count - next), (i) => `${client} ${next + i} ${PADDING}\n`).join(''),
    )
  }
}

export async function relay(scale: number): Promise<string> {
  using dir = tempDir()
  const each = 2 * Math.ceil(5000 * scale)
  const all = CLIENTS * each
  const queueSize = Math.ceil(2 ** 24 * scale)
  const command = (line: string): Promise<string> => sendCommand(join(dir.path, 'control'), line)
  const reaches = (key: string, value: number): Promise<void> =>
    until(async () => JSON.parse(await command('stats'))[key] >= value)
  const start = async (): Promise<[Watched, port: number]> => {
    const flags = `--listen tcp://:0 --out out --control control --spool spool --queue-size ${queueSize}`
    const process = new Watched([LOGFLOW, 'relay', ...flags.split(' ')], dir.path)
    await until(() => process.stderr.includes('Listening'))
    return [process, Number(/127.0.0.1:(\d+)/.exec(process.stderr)?.[1])]
  }
  const stop = async (
    process: Watched,
  ): Promise<{ received: number; saved: number; peak: number }> => {
    process.child.kill('SIGTERM')
    const peak = await process.finish()
    const [, received, saved] =
      /(\d+) lines received.* (\d+) saved/.exec(process.stderr.replaceAll(',', '')) ?? []
    return { received: Number(received), saved: Number(saved), peak }
  }

  // Half of the lines go through a pause and a resume. The rest meet a paused relay, which is then
  // stopped with its queue full and its clients in mid-flow.
  const [first, firstPort] = await start()
  using _first = first
  await command('pause')
  const half = go(() =>
    times(CLIENTS, (client) => void go(() => sendRest(firstPort, client, 0, each / 2))),
  )
  await reaches('queuedBytes', queueSize * 0.99)
  await command('resume')
  await half
  await reaches('written', all / 2)
  await command('pause')
  const cutOff = go(() =>
    scope(
      () => times(CLIENTS, (client) => void go(() => sendRest(firstPort, client, each / 2, each))),
      {
        onError: (error) => assert.ok(error instanceof IoError, String(error)),
      },
    ),
  )
  await reaches('queuedBytes', queueSize * 0.99)
  const before = await stop(first)
  await cutOff

  const [second, secondPort] = await start()
  using _second = second
  await reaches('written', before.saved)
  const arrived = await audit(join(dir.path, 'out'))
  assert.equal(
    arrived.reduce((a, b) => a + b),
    before.received,
  )
  await scope(() =>
    arrived.forEach((from, client) => void go(() => sendRest(secondPort, client, from, each))),
  )
  await reaches('written', all - before.received + before.saved)
  const after = await stop(second)

  assert.deepEqual(
    await audit(join(dir.path, 'out')),
    times(CLIENTS, () => each),
  )
  assert.equal(before.received + after.received, all)
  const peak = Math.max(before.peak, after.peak)
  assert.ok(peak < 200, `the relay took ${peak} MB`)
  return `${all} lines from ${CLIENTS} clients arrived once each and in order; ${before.saved} crossed the restart in the spool; peak ${peak} MB`
}
