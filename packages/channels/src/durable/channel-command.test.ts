import fs from 'node:fs'
import { channel, channelCommand } from '@x/channels'
import { expect, test } from 'vitest'
import { bytes, range, tempDir } from '#test-support'
import { logsOf, open, store } from '../disk/channel.fixture.mjs'
import { onEachStore, stats } from './stores.fixture.mjs'

async function ask(jobs, line) {
  let text = ''
  const words = line.split(' ').filter(Boolean)
  await channelCommand(jobs).run({ command: 'jobs', words, reply: (part) => (text += part) })
  return text
}

onEachStore(({ kind, withJobs }) => {
  async function withLetters(values, error = 'boom', options = {}) {
    const jobs = await withJobs(values, { ...(kind === 'disk' && { sync: false }), ...options })
    const deliveries = await jobs.claimMany(values.length)
    await Promise.all(deliveries.map((delivery) => delivery.bury(error)))
    const ids = (await jobs.deadLetters(Infinity)).map(({ id }) => id)
    return { jobs, ids, ask: (words) => ask(jobs, words) }
  }

  test('an operator counts, lists, resends and deletes', async () => {
    const { jobs, ids, ask } = await withLetters(['a', 'b', 'c'])
    expect(JSON.parse(await ask('stats'))).toEqual(stats({ dead: 3 }))
    expect(await ask('')).toBe(await ask('stats'))
    expect(await ask(`resend ${ids[0]} ${ids[0]}`)).toBe('Resent 1\n')
    expect(await ask(`delete ${ids[0]} ${ids[1]}`)).toMatch(/^Error: Deleted 1 of 2\. /)
    const reason = 'It was given up on at attempt 1: boom'
    expect(await ask('dead')).toBe(`${ids[2]}\t"c"\t${reason}\n1 to 1 of 1\n`)
    expect([await ask('delete all'), await ask('dead')]).toEqual([
      'Deleted 1\n',
      'No dead letters\n',
    ])
    expect(await jobs.claim()).toMatchObject({ value: 'a', attempt: 1 })
  })

  test('a long list is paged, and resent all at once', async () => {
    const { jobs, ids, ask } = await withLetters(range(120))
    const pages = [await ask('dead'), await ask('dead 2'), await ask('dead 3')]
    const lines = pages.map((page) => page.trimEnd().split('\n'))
    expect(lines.map((page) => page.pop())).toEqual([
      '1 to 50 of 120. For more: jobs dead 2',
      '51 to 100 of 120. For more: jobs dead 3',
      '101 to 120 of 120',
    ])
    expect(lines.flat().map((line) => line.split('\t')[0])).toEqual(ids)
    expect(await ask('dead 4')).toBe('No page 4 of 120 dead letters\n')
    expect([await ask('resend all'), await jobs.stats()]).toEqual([
      'Resent 120\n',
      stats({ ready: 120 }),
    ])
  })

  test('resend all ends although the letters die again', async () => {
    const { jobs, ask } = await withLetters(range(60))
    const stop = new AbortController()
    const worker = jobs.work((_, delivery) => delivery.bury(), { signal: stop.signal })
    expect(await ask('resend all')).toBe('Resent 60\n')
    stop.abort()
    await worker.catch(() => {})
  })

  test("a job's text and its error send no control codes, and are cut short", async () => {
    const evil = '\x1b[2J\x9b\r\n\u202e\x07'
    const codec = { encode: bytes, decode: String }
    const { ask } = await withLetters([evil + 'x'.repeat(9999)], evil, { codec })
    const [line, ...rest] = (await ask('dead')).split('\n')
    expect(rest).toEqual(['1 to 1 of 1', ''])
    expect(line.replaceAll('\t', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u)
    expect(line).toMatch(/\\u\{1b\}\[2J.*x… \(10011 bytes\)/)
    expect(line.length).toBeLessThan(500)
  })

  test.each(['resend', 'delete', 'dead 0', 'dead x', 'stats now', 'purge'])(
    '"%s" gets the usage',
    async (words) => {
      const { jobs, ask } = await withLetters([1])
      expect(await ask(words)).toMatch(/^Error: Usage: jobs stats \| dead/)
      expect(await jobs.stats()).toEqual(stats({ dead: 1 }))
    },
  )
})

test('channelCommand names a channel that is not durable', () => {
  expect(() => channelCommand(channel())).toThrow('must be one on disk or on Redis')
})

/** A channel whose first dead letter is what was left of a damaged message. */
async function withDamage(sound) {
  const dir = await store(tempDir(), range(sound + 1))
  const [log] = logsOf(dir)
  const content = fs.readFileSync(log)
  content[content.indexOf('0'.padEnd(20))] ^= 1
  fs.writeFileSync(log, content)
  const jobs = await open(dir)
  for (const _ of range(sound)) await (await jobs.claim()).bury()
  return jobs
}

test('a damaged letter is marked, is passed over by resend all, and can be deleted', async () => {
  const jobs = await withDamage(2)
  expect((await ask(jobs, 'dead')).split('\t')[1]).toBe('(damaged)')
  expect(await ask(jobs, 'resend --all')).toBe('Resent 2, and left 1 damaged\n')
  expect(await ask(jobs, 'delete all')).toBe('Deleted 1\n')
  expect(await jobs.stats()).toEqual(stats({ ready: 2 }))
})
