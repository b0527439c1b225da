import fs from 'node:fs'
import { join } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { delay, forEach, go } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, onTestFinished, test } from 'vitest'
import { bytes, collect, failure, liveHeap, range, script, tempDir, text } from '#test-support'
import { isWindows } from '#test-support/systems'
import { KILLED } from './channel.fixture.mjs'
import { SimulatedDisk } from './simulated-disk.fixture.mjs'

const codec = { encode: (n) => bytes(`${n}`.padEnd(20)), decode: (data) => JSON.parse(text(data)) }
const RECORD = 16 + 20
const logsOf = (dir) =>
  fs
    .readdirSync(dir)
    .filter((name) => name.endsWith('.log'))
    .sort()
    .map((name) => join(dir, name))
const sizeOf = (dir) =>
  fs
    .readdirSync(dir)
    .reduce(
      (sum, name) => sum + (fs.statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0),
      0,
    )
const drain = (jobs) => jobs.close().then(() => collect(jobs))
const fails = (code) => {
  throw Object.assign(new Error(code), { code })
}

async function open(dir, options) {
  const errors = []
  const jobs = await diskChannel({ dir, codec, onError: (error) => errors.push(error), ...options })
  onTestFinished(() => jobs.disconnect())
  return Object.assign(jobs, { errors })
}

/** A folder with these messages, ten to a segment. */
async function stored(values) {
  const dir = tempDir()
  const jobs = await open(dir, { maxBytes: 3300 })
  await jobs.sendMany(values)
  await jobs.disconnect()
  return dir
}

function killedAfter(dir, code, options = '') {
  return script(
    import.meta.dirname,
    `import { diskChannel } from '@x/channels/disk'
    const jobs = await diskChannel({ dir: ${JSON.stringify(dir)}, ${options} })
    ${code}
    process.kill(process.pid, 'SIGKILL')`,
  )
}

test('whatever is settled in whatever order, each restart has exactly the rest, with its attempts', async () => {
  const [dir, chance, attempts] = [tempDir(), new TestScheduler({ seed: 7 }), new Map()]
  for (let round = 0; round < 12; round++) {
    const jobs = await open(dir, { maxBytes: 30_000, maxDeliveries: Infinity, sync: false })
    expect((await collect(jobs.browse())).map(({ value }) => value)).toEqual([...attempts.keys()])
    const fresh = range(40).map((i) => round * 40 + i)
    await jobs.sendMany(fresh)
    for (const n of fresh) attempts.set(n, 0)
    const held = []
    while (held.length < attempts.size) held.push(...(await jobs.claimMany(17)))
    expect(held.map(({ value, attempt }) => [value, attempt - 1])).toEqual([...attempts])
    while (held.length > 3) {
      const [delivery] = held.splice(Math.floor(chance.random() * held.length), 1)
      const verdict = ['ack', 'ack', 'ack', 'retry', 'release'][Math.floor(chance.random() * 5)]
      if (verdict === 'ack') attempts.delete(delivery.value)
      if (verdict === 'retry') attempts.set(delivery.value, delivery.attempt)
      await delivery[verdict]()
    }
    expect([await jobs.count(), jobs.errors]).toEqual([attempts.size, []])
    await jobs.disconnect()
  }
})

test('a message that is held while others are read comes again with its own bytes', async () => {
  const jobs = await open(await stored(range(50)))
  const first = await jobs.claim()
  for (let i = 1; i < 50; i++) expect(await jobs.receive()).toBe(i)
  await first.retry()
  expect(await jobs.receive()).toBe(0)
})

test('a message that kills its consumer comes alone, and becomes a dead letter', async () => {
  const dir = tempDir()
  await killedAfter(
    dir,
    `await jobs.sendMany(['1', '2'].map((n) => Buffer.from(n))); await jobs.claimMany(9)`,
    'sync: false',
  )
  const { stdout, code } = await killedAfter(
    dir,
    'console.log((await jobs.claimMany(9)).map((one) => one.attempt).join())',
  )
  expect([stdout, code]).toEqual(['2\n', KILLED])
  const jobs = await open(dir, { maxDeliveries: 2 })
  expect(await drain(jobs)).toEqual([2])
  expect(await jobs.deadLetters(9)).toEqual([
    { id: '0', reason: 'It was delivered 2 times and never acknowledged', bytes: bytes('1') },
  ])
})

test('a throw in forEach counts as an attempt, as one in a loop does', async () => {
  const jobs = await open(tempDir())
  await jobs.send(1)
  await failure(forEach(jobs, () => Promise.reject(new Error('boom')), { concurrency: 1 }))
  expect((await jobs.claim()).attempt).toBe(2)
})

test('a receive that a disconnect overtakes gives nothing, and its message stays', async () => {
  const dir = tempDir()
  const jobs = await open(dir)
  await jobs.sendMany([1, 2])
  await jobs.receive()
  const late = failure(jobs.receive())
  await jobs.disconnect()
  expect([(await late).code, await drain(await open(dir))]).toEqual(['ERR_DISK_DISCONNECTED', [2]])
})

test('a message that cannot be decoded is a dead letter, and one that cannot be sent is named', async () => {
  const jobs = await open(tempDir(), { maxBytes: 1000 })
  await jobs.sendMany([1, '{', 2])
  const error = await failure(jobs.sendMany([3, 'x'.repeat(900), 4]))
  expect([error.message, error.unsent.length]).toEqual([
    'Cannot send a message of 900 bytes: with maxBytes (1000) the largest is 848',
    2,
  ])
  expect(await drain(jobs)).toEqual([1, 2, 3])
  expect((await jobs.deadLetters(9))[0].reason).toContain('It cannot be decoded')
})

test('one owner at a time, of any number that start together, also on a long path', async () => {
  const dir = join(tempDir(), 'd'.repeat(150))
  const tries = await Promise.allSettled(range(3).map(() => open(dir)))
  const owners = tries.filter(({ value }) => value)
  expect(owners.length).toBeLessThanOrEqual(1)
  const owner = owners[0]?.value ?? (await open(dir))
  expect(await failure(open(dir))).toMatchObject({ code: 'ERR_DISK_LOCKED' })
  const waiting = failure(owner.receive())
  await owner.disconnect()
  expect((await waiting).code).toBe('ERR_DISK_DISCONNECTED')
  await (await open(dir)).send(1)
  // Windows has no modes.
  if (isWindows) return
  const modes = ['.', ...fs.readdirSync(dir)].map(
    (name) => fs.statSync(join(dir, name)).mode & 0o77,
  )
  expect(new Set(modes)).toEqual(new Set([0]))
})

test('maxBytes bounds the folder, and what is acknowledged is deleted', async () => {
  const dir = tempDir()
  const jobs = await open(dir, { maxBytes: 4000, sync: false })
  go(() => jobs.sendMany(range(1000)).then(() => jobs.close(new Error('the end'))))
  const got = []
  const read = async () => {
    for await (const batch of jobs.batches(7)) {
      expect(sizeOf(dir)).toBeLessThanOrEqual(4000)
      got.push(...batch)
    }
  }
  await expect(read()).rejects.toThrow('the end')
  await jobs.disconnect()
  expect([got, logsOf(dir)]).toEqual([range(1000), []])
  await expect((await open(dir)).receive()).rejects.toThrow('the end')
})

test('memory does not grow with the backlog, and a large message passes', async () => {
  const jobs = await open(tempDir(), { codec: undefined, sync: false })
  const used = () => liveHeap() + process.memoryUsage().arrayBuffers
  const large = new Uint8Array(5_000_000).fill(7)
  await jobs.send(large)
  const before = used()
  for (const _ of range(30)) await jobs.sendMany(Array(10_000).fill(new Uint8Array(100)))
  await delay(0).then(used)
  expect(used() - before).toBeLessThan(6_000_000)
  expect(Buffer.compare(await jobs.receive(), large)).toBe(0)
})

test.each([
  ['zeros', Buffer.alloc(5000)],
  ['garbage', Buffer.from('\xff'.repeat(23), 'latin1')],
  ['a copy of its own records', undefined],
])('a tail of %s is dropped without a word', async (_, tail) => {
  const dir = await stored(range(15))
  const last = logsOf(dir).at(-1)
  fs.appendFileSync(last, tail ?? fs.readFileSync(last).subarray(8))
  const jobs = await open(dir)
  await jobs.send(15)
  expect([await drain(jobs), jobs.errors]).toEqual([range(16), []])
})

test('a damaged byte anywhere costs one message, which is named and kept', async () => {
  for (const [file, index] of [
    [0, 0],
    [0, 9],
    [1, 2],
    [1, 4],
  ]) {
    for (const within of [0, 5, 9, 13, 30]) {
      const dir = await stored(range(15))
      const [path, offset] = [logsOf(dir)[file], 8 + index * RECORD]
      const content = fs.readFileSync(path)
      content[offset + within] ^= 0x40
      fs.writeFileSync(path, content)
      const jobs = await open(dir)
      expect(await drain(jobs)).toEqual(range(15).filter((n) => n !== file * 10 + index))
      expect(jobs.errors).toMatchObject([{ code: 'ERR_DISK_DAMAGED', path, offset }])
      const [letter] = await jobs.deadLetters(9)
      expect(letter.reason).toContain(`${path} is damaged at byte ${offset}`)
      expect(Buffer.from(letter.bytes)).toEqual(content.subarray(offset, offset + RECORD))
    }
  }
})

test('a lost state loses no message, and a lost segment is reported', async () => {
  const dir = await stored(range(30))
  fs.rmSync(join(dir, 'state-a'))
  fs.writeFileSync(join(dir, 'state-b'), 'half')
  fs.rmSync(logsOf(dir)[1])
  const jobs = await open(dir)
  expect(await drain(jobs)).toEqual(range(30).filter((n) => n < 10 || n >= 20))
  expect(jobs.errors[0].message).toMatch(/^Messages 10 to 19 cannot be read: .* missing/)
})

test('on a full disk a send fails and hands its values back, and receivers drain', async () => {
  const root = tempDir()
  using disk = new SimulatedDisk(root)
  const jobs = await open(join(root, 'jobs'))
  await jobs.sendMany([1, '{', 2])
  disk.fault = (step) => (step === 'write' ? fails('ENOSPC') : undefined)
  const errors = await Promise.all([failure(jobs.send(3)), failure(jobs.sendMany([4, 5]))])
  expect(errors).toMatchObject([{ code: 'ERR_DISK_FULL', unsent: [3] }, { unsent: [4, 5] }])
  expect(await jobs.receiveMany(9)).toEqual([1, 2])
  await expect(jobs.receive()).rejects.toThrow('Cannot store a dead letter')
  disk.fault = () => {}
  await jobs.send(6)
  expect([await drain(jobs), (await jobs.deadLetters(9)).length, jobs.errors.length]).toEqual([
    [6],
    1,
    1,
  ])
})

test('concurrent sends share a sync, and after one has failed no later one counts', async () => {
  const root = tempDir()
  using disk = new SimulatedDisk(root)
  const jobs = await open(join(root, 'jobs'))
  let syncs = 0
  disk.fault = (step, path) => {
    if (step === 'sync' && path.endsWith('.log') && ++syncs === 2) fails('EIO')
  }
  await Promise.all(range(50).map((n) => jobs.send(n)))
  expect(syncs).toBe(1)
  for (const n of [50, 51]) await expect(jobs.send(n)).rejects.toThrow('a sync failed (EIO)')
  expect(await jobs.receiveMany(99)).toEqual(range(50))
  await jobs.disconnect()
  const again = await open(join(root, 'jobs'))
  await again.send(52)
  expect(await drain(again)).toEqual([52])
})

test('the version 1 sample opens, and another version is refused and left alone', async () => {
  const dir = tempDir()
  const sample = join(import.meta.dirname, '../../samples/disk-v1')
  fs.cpSync(sample, dir, { recursive: true })
  const [path] = logsOf(dir)
  const future = Buffer.from(fs.readFileSync(path).fill(Buffer.of(2, 0, 0xfd, 0xff), 4, 8))
  fs.writeFileSync(path, future)
  await expect(open(dir)).rejects.toThrow('its format version (2) is not one')
  expect(fs.readFileSync(path)).toEqual(future)

  fs.cpSync(sample, dir, { recursive: true })
  const jobs = await open(dir, { codec: { encode: bytes, decode: text } })
  const [retried] = await jobs.claimMany(9)
  expect([retried.id, retried.value, retried.attempt]).toEqual(['2', 'retried', 2])
  await retried.ack()
  expect(await jobs.receiveMany(9)).toEqual(['', 'last'])
  await expect(jobs.receive()).rejects.toThrow('the sample ends here')
  expect(await jobs.deadLetters(9)).toMatchObject([{ id: '1', bytes: bytes('dead') }])
})
