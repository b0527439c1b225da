import assert from 'node:assert/strict'
import { once } from 'node:events'
import { setTimeout as pause } from 'node:timers/promises'
import { redisChannel } from '@x/channels/redis'
import { times } from '../case.js'
import { program, startRedis } from '../system.js'
import { until, Watched } from './watched.js'

const numbersOf = (processes: Watched[]): string[] =>
  processes.flatMap(({ stdout }) => stdout.split('\n').slice(0, -1))

/** Kills a consumer just after it has printed, when it holds messages, or else after a second. */
async function killAtWork(consumer: Watched): Promise<void> {
  await Promise.race([once(consumer.child.stdout as NodeJS.ReadableStream, 'data'), pause(1000)])
  await consumer.kill()
}

export async function redis(scale: number): Promise<string> {
  await using server = await startRedis('--appendonly', 'yes', '--appendfsync', 'always')
  const each = Math.ceil(50_000 * scale)
  const peer = (...args: unknown[]): Watched =>
    new Watched([program('redis-peer'), ...[server.port, ...args].map(String)])
  // The first two are killed.
  const consumers = ['work', 'batches', 'work', 'batches'].map((role) => peer(role))
  const producers = times(2, (i) => peer('send', i * each, each))
  using _ = {
    [Symbol.dispose]: () => [...consumers, ...producers].map((one) => one[Symbol.dispose]()),
  }
  let arrived = 0
  for (const { child } of consumers)
    child.stdout?.on('data', (chunk) => {
      arrived += `${chunk}`.split('\n').length - 1
    })

  // A process that is not connected yet would take the restart for a wrong address.
  await until(() =>
    [...consumers, ...producers].every(({ stderr }) => stderr.includes('connected')),
  )
  await until(() => arrived > each / 2)
  await Promise.all(consumers.slice(0, 2).map(killAtWork))
  await until(() => arrived > each)
  const atRestart = arrived
  await server.kill()
  await server.start()
  await Promise.all(producers.map((one) => one.finish()))
  await using channel = await redisChannel({
    url: `redis://127.0.0.1:${server.port}`,
    name: 'soak',
  })
  await channel.close()
  await Promise.all(consumers.slice(2).map((one) => one.finish()))

  const [sent, received] = [numbersOf(producers), numbersOf(consumers)]
  const retries = consumers.flatMap(({ stderr }) => stderr.match(/^retried$/gm) ?? []).length
  assert.equal(sent.length, each * 2)
  assert.deepEqual(
    received.filter((line) => line.endsWith('early')),
    [],
  )
  assert.ok(retries > 0, 'no job was retried')
  assert.deepEqual(new Set(received), new Set(sent))
  assert.deepEqual(await channel.deadLetters(1), [])
  return `all ${sent.length} messages arrived and none early, with ${retries} delayed retries and ${received.length - sent.length} duplicates; Redis was killed after ${atRestart}`
}
