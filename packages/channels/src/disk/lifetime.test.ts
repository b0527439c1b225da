// Opening, closing and disconnecting.
import fs from 'node:fs'
import { join } from 'node:path'
import { channelCommand } from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { describe, expect, test } from 'vitest'
import { collect, failure, range, tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'
import { drain, logsOf, open, store } from './channel.fixture.mjs'
import { flipByte, messagesOf, only, watchDisk } from './watched-disk.fixture.mjs'

const DAY = 86_400_000

describe('opening', () => {
  test.each([
    [{ dir: '' }, "dir must be the path of a folder, got ''"],
    [{ dir: 7 }, 'dir must be the path of a folder, got 7'],
    [{ sync: 'no' }, "sync must be true or false, got 'no'"],
    [{ onError: null }, 'onError must be a function, got null'],
  ])('refuses %j', async (options, message) => {
    const error = await failure(diskChannel({ dir: tempDir(), ...options }))
    expect([error.name, error.message]).toEqual(['TypeError', message])
  })

  test('makes no folder if it is cancelled', async () => {
    const dir = join(tempDir(), 'jobs')
    const error = await failure(open(dir, { signal: AbortSignal.abort() }))
    expect([error.name, fs.existsSync(dir)]).toEqual(['AbortError', false])
  })

  test('makes the folders on the way, and syncs the name of each', async () => {
    const disk = watchDisk()
    const synced = []
    disk.before('sync other', (path) => synced.push(path))
    const top = tempDir()
    await open(join(top, 'a', 'b', 'jobs'))
    expect(synced).toEqual([join(top, 'a', 'b'), join(top, 'a'), top])
  })

  test('needs no right to read the folder above, but fails if that cannot be synced', async () => {
    const disk = watchDisk()
    disk.failOnce('sync other')
    expect((await failure(open(disk.dir))).message).toBe(`Cannot open ${disk.dir}: EIO`)
    disk.fail('open other', 'EACCES')
    expect(await (await open(disk.dir)).count()).toBe(0)
  })

  test('gives every state file its room, which a full disk would refuse later', async () => {
    const disk = watchDisk()
    const sizes = () =>
      [...disk.files('-a'), ...disk.files('-b')].map((p) => fs.statSync(p).size > 0)
    const jobs = await open(disk.dir)
    expect(sizes()).toEqual([true, true])
    disk.before('open delayed', () => expect(sizes()).toEqual([true, true, true, true]))
    await jobs.send(0, { delay: DAY })
  })

  test('that fails late leaves no file open and no lock', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    await jobs.send(0, { delay: DAY })
    await jobs.disconnect()
    disk.failOnce('read delayed')
    const error = await failure(open(disk.dir))
    expect(error).toMatchObject({ code: 'ERR_DISK_FAILED', path: disk.dir, cause: { code: 'EIO' } })
    expect([disk.openFiles.size, await (await open(disk.dir)).count()]).toEqual([0, 1])
  })

  test('deletes the files that a killed process had finished with', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, range(15)))
    disk.hold('unlink log')
    await jobs.receiveMany(10)
    await disk.quiet()
    const dir = disk.afterKill()
    expect(logsOf(dir)).toHaveLength(2)
    await open(dir)
    await disk.quiet()
    expect(logsOf(dir)).toHaveLength(1)
  })

  test('cuts a torn tail off, and deletes a file that has nothing else', async () => {
    const disk = watchDisk()
    const [path] = logsOf(await store(disk.dir, range(3)))
    fs.appendFileSync(path, 'torn'.repeat(999))
    fs.writeFileSync(join(disk.dir, '0000000000000003-00000000.log'), 'XD')
    const jobs = await open(disk.dir, { maxBytes: 3300 })
    expect([logsOf(disk.dir), fs.statSync(path).size]).toEqual([[path], 8 + 3 * 36])
    expect(await disk.isWaiting(jobs.send(3))).toBe(false)
    expect([await drain(jobs), jobs.errors]).toEqual([range(4), []])
  })

  test('with both state files damaged says so, and gives every message again', async () => {
    const disk = watchDisk()
    let jobs = await open(await store(disk.dir, range(3)))
    await jobs.receive()
    await jobs.disconnect()
    for (const name of ['state-a', 'state-b']) flipByte(join(disk.dir, name), 30)
    jobs = await open(disk.dir)
    expect(jobs.errors).toMatchObject([{ code: 'ERR_DISK_DAMAGED', path: disk.dir }])
    expect(await drain(jobs)).toEqual(range(3))
  })

  test.each(['state-a', 'state-b'])('with only %s damaged needs no word', async (name) => {
    const disk = watchDisk()
    flipByte(join(await store(disk.dir, range(3)), name), 30)
    const jobs = await open(disk.dir)
    expect([await drain(jobs), jobs.errors]).toEqual([range(3), []])
  })

  test('an onError that throws becomes a warning, and stops nothing', async () => {
    const [disk, warnings] = [watchDisk(), watchWarnings()]
    flipByte(logsOf(await store(disk.dir, range(2)))[0], 30)
    const onError = () => {
      throw new Error('The logger is down')
    }
    expect(await drain(await open(disk.dir, { onError }))).toEqual([1])
    expect(messagesOf(warnings)).toEqual([expect.stringContaining('The logger is down')])
  })
})

const CANCELLABLE = {
  send: (jobs, options) => jobs.send(9, options),
  claim: (jobs, options) => jobs.claim(options),
  count: (jobs, options) => jobs.count(options),
  stats: (jobs, options) => jobs.stats(options),
  browse: (jobs, options) => jobs.browse(options).next(),
  deadLetters: (jobs, options) => jobs.deadLetters(9, options),
  resendDeadLetters: (jobs, options) => jobs.resendDeadLetters([], options),
  deleteDeadLetters: (jobs, options) => jobs.deleteDeadLetters([], options),
}
const OTHERS = {
  sync: (jobs) => jobs.sync(),
  close: (jobs) => jobs.close(),
  dead: (jobs) => channelCommand(jobs).run({ command: 'jobs', words: ['dead'], reply() {} }),
}

test('a call that is cancelled, or comes after a disconnect, fails and touches no file', async () => {
  const disk = watchDisk()
  const jobs = await open(await store(disk.dir, range(3)))
  const calls = await disk.callsOf(async () => {
    for (const [name, call] of Object.entries(CANCELLABLE)) {
      const error = await failure(call(jobs, { signal: AbortSignal.abort() }))
      expect(error.name, name).toBe('AbortError')
    }
  })
  await jobs.disconnect()
  const laterCalls = await disk.callsOf(async () => {
    for (const [name, call] of Object.entries({ ...CANCELLABLE, ...OTHERS })) {
      expect((await failure(call(jobs))).code, name).toBe('ERR_DISK_DISCONNECTED')
    }
  })
  expect([calls, laterCalls]).toEqual([[], []])
})

describe('close', () => {
  test('ends a receiver that waits', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    const receiving = collect(jobs)
    await disk.quiet()
    await jobs.close()
    expect(await receiving).toEqual([])
  })

  test.each([0, 1])('lets a send that is under way arrive (delay %i)', async (delay) => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    const release = disk.hold(delay ? 'write delayed' : 'write log')
    const all = Promise.all([jobs.send(1, { delay }), jobs.close(), collect(jobs)])
    await disk.quiet()
    release()
    expect((await all)[2]).toEqual([1])
  })

  test('syncs the messages before its note, and is stored once', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false })
    await jobs.send(0)
    const calls = await disk.callsOf(() => jobs.close())
    expect(only(calls, /^sync (log|draft)/)).toEqual(['sync log', 'sync draft'])
    expect(await disk.callsOf(() => jobs.close(new Error('Too late')))).toEqual([])
    await jobs.disconnect()
    await jobs.close()
    const again = await open(disk.dir)
    expect(await disk.callsOf(() => again.close())).toEqual([])
    expect(await collect(again)).toEqual([0])
  })

  test('that fails leaves no draft, and can be repeated', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    disk.failOnce('write draft', 'ENOSPC')
    expect((await failure(jobs.close(new Error('The end')))).code).toBe('ERR_DISK_FULL')
    expect(disk.files('.draft')).toEqual([])
    await jobs.close()
    await expect((await open(disk.afterKill())).receive()).rejects.toThrow('The end')
  })

  test('still counts if its note is damaged', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, [0]))
    await jobs.close()
    await jobs.disconnect()
    fs.truncateSync(join(disk.dir, 'closed'), 10)
    const again = await open(disk.dir)
    expect(await again.receive()).toBe(0)
    await expect(again.receive()).rejects.toThrow(`${join(disk.dir, 'closed')} is damaged`)
  })
})

describe('disconnect', () => {
  test.each([
    ['a send', 'write log', (jobs) => jobs.send(1)],
    ['a close', 'write draft', (jobs) => jobs.close()],
    ['a burial', 'write draft', (_, delivery) => delivery.bury()],
    ['a delayed retry', 'write delayed', (_, delivery) => delivery.retry({ delay: DAY })],
  ])('waits for %s that is under way', async (_, call, action) => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, [0]))
    const delivery = await jobs.claim()
    const release = disk.hold(call)
    const acting = action(jobs, delivery)
    await disk.quiet()
    const leaving = jobs.disconnect()
    expect(await disk.isWaiting(leaving)).toBe(true)
    expect(disk.openFiles.size).toBeGreaterThan(2)
    release()
    await Promise.all([acting, leaving])
  })

  test('releases a delivery whose delayed retry fails meanwhile', async () => {
    const disk = watchDisk()
    const jobs = await open(await store(disk.dir, [0]))
    const delivery = await jobs.claim()
    disk.fail('write delayed')
    await Promise.all([failure(delivery.retry({ delay: DAY })), jobs.disconnect()])
    expect(delivery.signal.aborted).toBe(true)
    expect(await (await open(disk.dir)).claim()).toMatchObject({ value: 0, attempt: 1 })
  })

  test('tells of messages that it could not sync, and unlocks the folder all the same', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir, { sync: false })
    await jobs.send(0)
    disk.failOnce('sync log')
    expect((await failure(jobs.disconnect())).message).toContain('a sync failed (EIO)')
    expect(await (await open(disk.dir)).receive()).toBe(0)
  })

  test('reports a state file that fails to close', async () => {
    const disk = watchDisk()
    const jobs = await open(disk.dir)
    disk.fail('close state')
    await jobs.disconnect()
    expect(messagesOf(jobs.errors)).toEqual([`Cannot record acknowledgements in ${disk.dir}: EIO`])
  })
})
