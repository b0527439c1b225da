// A seeded model of both stores: real processes send and receive in every way, give every verdict,
// are cancelled, disconnect, and are killed by their jobs. model.fixture.mjs is one such process.

import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { exec, hasTool, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'
import { KILLED } from '../disk/channel.fixture.mjs'

const ROUNDS = 30

const STORES = {
  disk: () => ({ dir: tempDir() }),
  redis: async () => ({ url: (await startRedis()).url, name: 'jobs', visibilityTimeout: 300 }),
}

/** Starts the process again after each crash. Gives a function that lists the events of one kind. */
async function live(store, seed) {
  const journal = join(tempDir(), 'journal')
  writeFileSync(journal, '')
  const events = (kind) =>
    readFileSync(journal, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line))
      .flatMap(([first, ...rest]) => (first === kind ? [rest] : []))
  for (let life = 0; ; life++) {
    const rounds = ROUNDS - events('round').length
    const settings = JSON.stringify({ store, seed, life, rounds, journal })
    const program = join(import.meta.dirname, 'model.fixture.mjs')
    const { code, stderr } = await exec(process.execPath, [program, settings])
    expect(stderr).toBe('')
    if (code === 0) return events
    expect(code).toBe(KILLED)
  }
}

for (const [kind, newStore] of Object.entries(STORES)) {
  describe.skipIf(kind === 'redis' && !hasTool('redis-server'))(kind, () => {
    test.each([
      [1, 3],
      [2, 4],
    ])('seed %d, maxDeliveries %d', { timeout: 180_000 }, async (seed, maxDeliveries) => {
      const events = await live({ ...(await newStore()), maxDeliveries }, seed)
      const ids = (event) => events(event).map(([id]) => id)
      const [finished, dead] = [new Set(ids('finished')), new Set(ids('dead'))]
      const confirmed = events('confirmed')
      const crashes = ids('crashed')

      expect(confirmed.filter(([id]) => !finished.has(id) && !dead.has(id))).toEqual([])
      expect(confirmed.filter(([id, health]) => health === 'good' && dead.has(id))).toEqual([])
      expect(events('attempt').filter(([, attempt]) => attempt > maxDeliveries)).toEqual([])
      expect(ids('early')).toEqual([])
      const crashesOf = (id) => crashes.filter((one) => one === id).length
      expect(crashes.filter((id) => crashesOf(id) > maxDeliveries)).toEqual([])
      // The draws have to reach what the test is about.
      expect(confirmed.length).toBeGreaterThan(20)
      expect(crashes.length).toBeGreaterThan(0)
    })
  })
}
