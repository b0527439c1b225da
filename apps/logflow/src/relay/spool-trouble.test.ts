import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { describe, expect, test } from 'vitest'
import { bytes, needsTool, range, tempDir } from '#test-support'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'
import { read, start, until } from './relay.fixture.mjs'
import { numbered, preload, timesIn, trouble } from './trouble.fixture.mjs'

const text = numbered(100)

describe('a spool in trouble', () => {
  test.each([
    ['open', 'log$', 'EMFILE'],
    ['open', 'log$', 'EACCES'],
    ['open', 'queue$', 'EMFILE'],
    ['write', 'log$', 'ENOSPC'],
    ['write', 'log$', 'EROFS'],
    ['sync', 'log$|queue$', 'EIO'],
  ])('takes lines again after %s of %s has failed with %s', async (calls, paths, code) => {
    const dir = tempDir()
    const relay = await start(dir, { sync: true }, preload)
    const { met, end } = trouble(dir, calls, paths, code)
    await Promise.all(range(10).map((client) => relay.send(`client ${client}\n`)))
    await met(5)
    end()
    await relay.reaches('written', 10)
    await until(async () => (await relay.stats()).queuedBytes === 0)
    expect(await relay.stop()).toBe(0)
    expect(read(dir).split(/^/m).sort().join('')).toBe(numbered(10, 'client'))
    expect(timesIn(relay.log, 'Trying again')).toBeLessThanOrEqual(3)
  })

  test.each([
    ['open', 'EMFILE'],
    ['read', 'ENOMEM'],
  ])('gives its lines after %s has failed with %s', async (calls, code) => {
    const dir = tempDir()
    const relay = await start(dir, {}, preload)
    // More than the channel keeps in memory.
    const many = numbered(300_000)
    await relay.command('pause')
    await relay.send(many)
    await relay.reaches('received', 300_000)
    const { met, end } = trouble(dir, calls, 'log$', code)
    await relay.command('resume')
    await met(3)
    end()
    await relay.reaches('written', 300_000)
    expect([read(dir) === many, timesIn(relay.log, 'Trying again')]).toEqual([true, 1])
  })

  test.each(['bookmark', 'state-'])('is drained while %s cannot be written', async (name) => {
    const dir = tempDir()
    const relay = await start(dir, {}, preload)
    const { end } = trouble(dir, 'write', name, 'ENOSPC')
    for (const count of [100, 200, 300]) {
      await relay.send(text)
      await relay.reaches('written', count)
    }
    end()
    expect([await relay.stop(), timesIn(relay.log, 'ENOSPC')]).toEqual([0, 1])
    expect(read(dir)).toBe(text.repeat(3))
  })

  test('does not repeat the batch that was held when a sync failed', async () => {
    const dir = tempDir()
    const relay = await start(dir, { sync: true }, preload)
    const output = trouble(dir, 'write', '/out$', 'ENOSPC')
    await relay.send('held\n')
    await output.met(1)
    await relay.command('pause')
    const spool = trouble(dir, 'sync', 'log$', 'EIO')
    await relay.send('later\n')
    await spool.met(1)
    spool.end()
    await relay.reaches('received', 2)
    await relay.command('resume')
    await until(() => read(dir).includes('later'))
    expect(read(dir)).toBe('held\nlater\n')
  })

  test('outlasts a time with no descriptor, and tells of it', async () => {
    skipUnlessLinux('it needs prlimit')
    needsTool('prlimit')
    const dir = tempDir()
    const relay = await start(dir)
    const limit = (most) =>
      execFileSync('prlimit', [`--pid=${relay.child.pid}`, `--nofile=${most}:`])
    await using client = await relay.connect()
    await relay.reaches('clients', 1)
    limit(3)
    await client.writeAll(text)
    await until(() => relay.log.includes('EMFILE'))
    limit(200)
    await relay.reaches('written', 100)
    const crowd = await Promise.all(range(220).map(() => relay.connect()))
    await until(() => relay.log.includes('turned away'))
    await Promise.all(crowd.map((one) => one.abort()))
    expect([await relay.stop(), read(dir)]).toEqual([0, text])
  })
})

test.each([
  ['all', 0],
  ['the end', 2_900_000],
])('lines lost to damage in %s of a full queue stop counting', async (_, from) => {
  const dir = tempDir()
  const line = `${'x'.repeat(996)}\n`
  const relay = await start(dir, { 'queue-size': 6_000_000 })
  await relay.command('pause')
  await relay.send(line.repeat(6000))
  await relay.reaches('received', 6000)
  for (const name of fs.readdirSync(join(dir, 'spool/queue'))) {
    if (name === 'lock') continue
    const path = join(dir, 'spool/queue', name)
    const { size } = fs.statSync(path)
    if (size > Math.max(from, 1000)) fs.writeFileSync(path, fs.readFileSync(path).fill(0, from))
  }
  await relay.command('resume')
  await until(async () => (await relay.stats()).queued === 0)
  const { written, queuedBytes } = await relay.stats()
  expect([written < 6000, queuedBytes]).toEqual([true, 0])
  await until(() => relay.log.includes('lines to damage'))
  expect(relay.log.replaceAll(',', '')).toContain(`Lost ${6000 - written} lines`)
  await relay.send('new\n')
  await relay.reaches('written', written + 1)
  expect(read(dir) === `${line.repeat(written)}new\n`).toBe(true)
})

test('an operator counts the queue, and lists and deletes what damage has left', async () => {
  const dir = tempDir()
  let relay = await start(dir)
  await relay.command('pause')
  await relay.send('spoilt\n')
  await relay.reaches('received', 1)
  expect(await relay.command('queue stats')).toBe('{"ready":1,"delayed":0,"held":0,"dead":0}\n')
  await relay.stop()
  const folder = join(dir, 'spool/queue')
  const path = join(
    folder,
    fs.readdirSync(folder).find((name) => name.endsWith('.log')),
  )
  fs.writeFileSync(path, fs.readFileSync(path, 'latin1').replace('spoilt', 'SPOILT'), 'latin1')
  relay = await start(dir)
  await until(async () => (await relay.command('queue stats')).includes('"dead":1'))
  expect(await relay.command('queue dead')).toMatch(/^0\t\(damaged\)\t.*\n1 to 1 of 1\n$/)
  expect(await relay.command('queue resend all')).toBe('Resent 0, and left 1 damaged\n')
  expect(await relay.command('queue delete all')).toBe('Deleted 1\n')
})

test('lines that were held through many kills come at once, in order, and none is buried', async () => {
  const dir = tempDir()
  const queue = await diskChannel({ dir: join(dir, 'spool/queue') })
  await queue.sendMany(range(100).map((i) => bytes(`\x01\0\0\0line ${i}`)))
  await queue.disconnect()
  for (const _ of range(7)) {
    const relay = await start(dir, { out: 'tcp://127.0.0.1:0' })
    await until(() => relay.log.includes('Trying again'))
    await relay.stop('SIGKILL')
  }
  const relay = await start(dir)
  await relay.reaches('written', 100)
  expect([read(dir), relay.log.includes('alone')]).toEqual([text, false])
})

test('a spool that is renamed for a while keeps its lines, and takes more afterwards', async () => {
  skipOnWindows('a folder that holds an open file cannot be renamed')
  const dir = tempDir()
  const relay = await start(dir)
  const many = numbered(300_000)
  await relay.command('pause')
  await relay.send(many)
  await relay.reaches('received', 300_000)
  fs.renameSync(join(dir, 'spool'), join(dir, 'away'))
  await relay.command('resume')
  await relay.send('meanwhile\n')
  await until(() => relay.log.includes('Trying again'))
  fs.renameSync(join(dir, 'away'), join(dir, 'spool'))
  await relay.reaches('written', 300_001)
  expect([await relay.stop(), read(dir) === `${many}meanwhile\n`]).toEqual([0, true])
})
