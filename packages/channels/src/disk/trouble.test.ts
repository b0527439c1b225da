import fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { failure, range, tempDir } from '#test-support'
import { skipOnWindows, skipUnderWine } from '#test-support/systems'
import { drain, killedAfter, logsOf, open, store, systemError } from './channel.fixture.mjs'
import { SimulatedDisk } from './simulated-disk.fixture.mjs'

const IN_ITS_PLACE = {
  nothing: () => {},
  'an empty folder': (dir) => fs.mkdirSync(dir),
  'a copy that is cut short': (dir, away) => {
    fs.mkdirSync(dir)
    for (const name of fs.readdirSync(away)) fs.writeFileSync(join(dir, name), 'XDCH')
  },
}

test.each(Object.keys(IN_ITS_PLACE))(
  'while the folder is away and %s is in its place, calls fail, and afterwards all is there',
  async (kind) => {
    skipOnWindows('Windows cannot move a folder whose files are open')
    const [dir, away] = [join(tempDir(), 'jobs'), join(tempDir(), 'away')]
    const jobs = await open(await store(dir, range(25)))
    await jobs.send(25)
    fs.renameSync(dir, away)
    IN_ITS_PLACE[kind](dir, away)
    const listing = () => fs.existsSync(dir) && fs.readdirSync(dir)
    const before = listing()
    for (const call of [() => jobs.claim(), () => jobs.send(-1), () => jobs.deadLetters(9)]) {
      const message = expect.stringContaining('moved, replaced or deleted')
      expect(await failure(call())).toMatchObject({ code: 'ERR_DISK_FAILED', message })
    }
    expect(listing()).toEqual(before)
    fs.rmSync(dir, { recursive: true, force: true })
    fs.renameSync(away, dir)
    await jobs.send(26)
    expect(await jobs.receive()).toBe(0)
    await jobs.disconnect()
    const again = await open(dir)
    expect([await drain(again), jobs.errors, again.errors]).toEqual([range(27).slice(1), [], []])
  },
)

test('a letter does not make the folder anew, and is stored once the folder is back', async () => {
  skipOnWindows('Windows cannot move a folder whose files are open')
  const [dir, away] = [join(tempDir(), 'jobs'), join(tempDir(), 'away')]
  const jobs = await open(dir, { maxDeliveries: 1 })
  await jobs.send(0)
  await (await jobs.claim()).retry()
  fs.renameSync(dir, away)
  expect((await failure(jobs.claim())).code).toBe('ERR_DISK_FAILED')
  expect(fs.existsSync(dir)).toBe(false)
  fs.renameSync(away, dir)
  expect([await drain(jobs), fs.readdirSync(join(dir, 'dead')).length]).toEqual([[], 1])
})

test('a sender that waits for room goes on once the spent segments can be deleted', async () => {
  const root = tempDir()
  using disk = new SimulatedDisk(root)
  let onError
  const failed = new Promise((resolve) => {
    onError = resolve
  })
  const jobs = await open(join(root, 'jobs'), { maxBytes: 200, onError })
  await jobs.send(0)
  disk.onCall = (call) => {
    if (call === 'unlink') throw systemError('EACCES')
  }
  await jobs.receive()
  const sent = jobs.send(1)
  expect((await failed).message).toMatch(/^Cannot delete/)
  disk.onCall = () => {}
  await sent
  expect(await drain(jobs)).toEqual([1])
})

test('a failed send that cannot be cut off at once is cut off later', async () => {
  const root = tempDir()
  using disk = new SimulatedDisk(root)
  const jobs = await open(join(root, 'jobs'))
  await jobs.send(0)
  disk.onCall = (call) => {
    if (call === 'stat' || call === 'truncate') throw systemError('EIO')
  }
  expect((await failure(jobs.sendMany([-1, -2, -3]))).unsent).toHaveLength(3)
  disk.onCall = () => {}
  await jobs.send(1)
  await jobs.disconnect()
  expect(await drain(await open(join(root, 'jobs')))).toEqual([0, 1])
})

const REMOVALS = {
  deleted: (path) => fs.rmSync(path),
  renamed: (path) => fs.renameSync(path, `${path}.old`),
  emptied: (path) => {
    fs.rmSync(path)
    fs.writeFileSync(path, '')
  },
}

test.each(Object.keys(REMOVALS).flatMap((kind) => [true, false].map((sync) => [kind, sync])))(
  'a send after its segment was %s is found by the next open (sync: %s)',
  async (kind, sync) => {
    if (kind !== 'renamed') skipUnderWine('Wine shows a deleted file as whole while it is open')
    const dir = tempDir()
    const jobs = await open(dir, { sync })
    await jobs.send(0)
    REMOVALS[kind](logsOf(dir)[0])
    await jobs.send(1)
    await jobs.disconnect()
    const again = await open(dir)
    expect(await drain(again)).toEqual([1])
    expect(again.errors).toMatchObject([{ message: expect.stringMatching(/^Message 0 cannot/) }])
  },
)

test('a segment that goes missing from a folder that is in place is damage', async () => {
  const dir = await store(tempDir(), range(25))
  const jobs = await open(dir)
  fs.rmSync(logsOf(dir)[0])
  expect(await drain(jobs)).toEqual(range(25).slice(10))
  expect(jobs.errors).toMatchObject([{ code: 'ERR_DISK_DAMAGED' }])
})

test('an empty file that a failed send has left does not hide the one that followed it', async () => {
  const dir = await store(tempDir(), range(15))
  fs.writeFileSync(join(dir, '0000000000000000-ffffffff.log'), '')
  const jobs = await open(dir)
  expect([await drain(jobs), jobs.errors]).toEqual([range(15), []])
})

test.each([
  ['is all zeros', (path) => fs.writeFileSync(path, fs.readFileSync(path).fill(0)), []],
  ['is deleted', (path) => fs.rmSync(path), []],
  ['lacks its last byte', (path) => fs.truncateSync(path, fs.statSync(path).size - 1), [0, 1]],
])('if the segment of a killed sender %s, the loss is reported', async (_, harm, left) => {
  const dir = tempDir()
  await killedAfter(dir, 'for (const n of [0, 1, 2]) await jobs.send(n)')
  harm(logsOf(dir)[0])
  const jobs = await open(dir)
  expect(await drain(jobs)).toEqual(left)
  expect(jobs.errors).toMatchObject([{ message: expect.stringContaining('2 cannot be read') }])
})

test('a damaged letter is marked, and the whole ones behind it are resent', async () => {
  const dir = await store(tempDir(), range(5))
  const [path] = logsOf(dir)
  fs.writeFileSync(path, fs.readFileSync(path).fill(7, 30, 31))
  const jobs = await open(dir, { maxDeliveries: 1 })
  for (const _ of range(3)) await (await jobs.claim()).retry()
  await jobs.receive()
  const third = fs.readdirSync(join(dir, 'dead')).sort()[2]
  fs.truncateSync(join(dir, 'dead', third), 30)
  const letters = await jobs.deadLetters(9)
  expect(letters.map((one) => 'damaged' in one && one.damaged)).toEqual([true, false, true, false])
  const error = await failure(jobs.resendDeadLetters(letters.map(({ id }) => id)))
  expect([error.code, error.message]).toEqual([
    'ERR_DISK_DAMAGED',
    expect.stringContaining('Whole letters resent: 2. Damaged letters left: 2'),
  ])
  expect([await drain(jobs), await jobs.deadLetters(9)]).toEqual([
    [1, 3],
    [letters[0], letters[2]],
  ])
})
