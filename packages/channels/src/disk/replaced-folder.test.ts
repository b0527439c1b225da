// Another folder takes the place of the channel's, before a call or in the middle of it.
import fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { range } from '#test-support'
import { drain, logsOf, open, store } from './channel.fixture.mjs'
import { flipByte, only, watchDisk } from './watched-disk.fixture.mjs'

const MOVED = 'moved, replaced or deleted'

/** Puts a copy of the folder in its place, or an empty one. Gives the function that undoes that. */
function replace(disk, kind = 'copy') {
  const other = disk.afterKill()
  if (kind === 'empty') for (const name of fs.readdirSync(other)) fs.rmSync(join(other, name))
  fs.renameSync(disk.dir, `${disk.dir}-away`)
  fs.renameSync(other, disk.dir)
  return () => {
    fs.rmSync(disk.dir, { recursive: true })
    fs.renameSync(`${disk.dir}-away`, disk.dir)
  }
}

const replaceAt = (disk, call, kind) => disk.before(call, () => replace(disk, kind), { times: 1 })

test('no file is made, changed or deleted in the other folder', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, range(12)))
  const ready = await jobs.claimMany(10)
  const [letter, buried] = await jobs.claimMany(2)
  await letter.bury()
  await jobs.sendMany([12, 13], { delay: 1 })
  const delayed = await jobs.claim()
  await disk.quiet()
  const undo = replace(disk)
  const calls = await disk.callsOf(async () => {
    await Promise.all([...ready, delayed].map(({ ack }) => ack()))
    await buried.bury()
    for (const call of [jobs.send(0), jobs.deleteDeadLetters(['10']), jobs.deadLetters(9)].map(
      (one) => one.catch(({ message }) => message),
    )) {
      expect(await call).toContain(MOVED)
    }
    await expect(jobs.close()).rejects.toThrow(MOVED)
  })
  expect(only(calls, /^(open|unlink|mkdir|rename|link)/)).toEqual([])
  undo()
})

test('a file that a send has just made there is taken back', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir)
  replaceAt(disk, 'open log')
  await expect(jobs.send(0)).rejects.toThrow(MOVED)
  expect(logsOf(disk.dir)).toEqual([])
})

test('a sync of the other folder does not count', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir, { sync: false })
  await jobs.send(0)
  const undo = replace(disk)
  await expect(jobs.sync()).rejects.toThrow(MOVED)
  undo()
  expect(await disk.callsOf(() => jobs.sync())).toContain('sync folder')
})

test('nor does a sync of its copy of a file that is no longer open', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir, { sync: false, maxBytes: 3300 })
  await jobs.sendMany(range(11))
  const [older] = logsOf(disk.dir)
  const undo = replace(disk)
  await expect(jobs.sync()).rejects.toThrow(MOVED)
  undo()
  const synced = []
  disk.before('sync log', (path) => synced.push(path))
  await jobs.sync()
  expect(synced).toContain(older)
})

test('a close that was noted there does not count', async () => {
  const disk = watchDisk()
  const jobs = await open(disk.dir)
  replaceAt(disk, 'open draft')
  await expect(jobs.close()).rejects.toThrow(MOVED)
})

test('a file is not taken for missing because the other folder lacks it', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, [0]))
  disk.failOnce('open log', 'ENOENT')
  await expect(jobs.receive()).rejects.toThrow('ENOENT')
  disk.failOnce('open log', 'ENOENT')
  replaceAt(disk, 'readdir folder', 'empty')
  await expect(jobs.receive()).rejects.toThrow(MOVED)
  expect([jobs.errors, await jobs.count()]).toEqual([[], 1])
})

test('a letter is not taken for deleted because the other folder lacks it', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, range(2)))
  await (await jobs.claim()).bury()
  disk.failOnce('readFile letter', 'ENOENT')
  const swap = () => {
    replace(disk)
    fs.rmSync(disk.files('.letter')[0])
  }
  disk.before('readdir dead', swap, { skip: 1, times: 1 })
  await expect(jobs.deadLetters(9)).rejects.toThrow(MOVED)
})

test.each([0, 1])('damage in the other folder is none of ours (delay %i)', async (delay) => {
  const disk = watchDisk()
  const first = await open(disk.dir)
  await first.sendMany(range(2), { delay })
  await first.disconnect()
  const jobs = await open(disk.dir)
  const undo = replace(disk)
  fs.truncateSync(disk.files(delay ? '.delayed' : '.log')[0], 8)
  await expect(jobs.receive()).rejects.toThrow(MOVED)
  undo()
  expect([await drain(jobs), jobs.errors]).toEqual([range(2), []])
})

test('our damage is not kept in the other folder', async () => {
  const disk = watchDisk()
  flipByte(logsOf(await store(disk.dir, range(2)))[0], 30)
  const jobs = await open(disk.dir)
  replaceAt(disk, 'open draft')
  await expect(jobs.receive()).rejects.toThrow(MOVED)
  expect([disk.files('.damaged'), jobs.errors]).toEqual([[], []])
})

test('a file of the other folder is not shrunk to make room', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, range(3)))
  await jobs.receiveMany(2)
  disk.fail('open draft', 'ENOSPC')
  await (await jobs.claim()).bury()
  replaceAt(disk, 'sync state')
  await expect(jobs.claim()).rejects.toThrow(MOVED)
  expect(fs.statSync(logsOf(disk.dir)[0]).size).toBe(8 + 3 * 36)
})
