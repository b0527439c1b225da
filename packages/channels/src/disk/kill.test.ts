import fs from 'node:fs'
import { join } from 'node:path'
import { jsonCodec } from '@x/channels/disk'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { exec, range, tempDir, text } from '#test-support'
import { drain, KILLED, open } from './channel.fixture.mjs'

test('killed at seeded points, an owner loses nothing and blocks nobody', async () => {
  const [dir, journal] = [tempDir(), join(tempDir(), 'journal')]
  fs.writeFileSync(journal, '')
  const chance = new TestScheduler({ seed: 34 })
  for (const life of range(10)) {
    const calls = 1 + Math.floor(chance.random() * 120)
    const settings = JSON.stringify({ dir, journal, life, calls })
    const program = join(import.meta.dirname, 'kill.fixture.mjs')
    const { code, stderr } = await exec(process.execPath, [program, settings])
    expect([stderr, code]).toEqual(['', KILLED])
  }
  const events = fs.readFileSync(journal, 'utf8').split('\n')
  const ids = (kind) => events.filter((one) => one.startsWith(kind)).map((one) => one.split(' ')[1])
  const jobs = await open(dir, { codec: jsonCodec(), maxDeliveries: 99 })
  const left = await drain(jobs)
  const dead = (await jobs.deadLetters(999)).map(({ bytes }) => JSON.parse(text(bytes)))
  const found = new Set([...ids('handled'), ...left, ...dead])

  expect(ids('confirmed').filter((id) => !found.has(id))).toEqual([])
  expect(ids('acknowledged').filter((id) => left.includes(id))).toEqual([])
  expect(new Set(ids('acknowledged')).size).toBe(ids('acknowledged').length)
  expect(jobs.errors).toEqual([])
  // The draws have to reach what the test is about.
  expect(Math.min(ids('acknowledged').length, left.length, dead.length)).toBeGreaterThan(2)
}, 60_000)
