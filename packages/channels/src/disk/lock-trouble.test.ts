// The socket that locks a folder, with stand-ins for what rivals and the system may answer.
import { once } from 'node:events'
import fs from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { failure, tempDir } from '#test-support'
import { intercept } from '#test-support/stand-in'
import { skipOnWindows, skipUnlessLinux } from '#test-support/systems'
import { open, systemError } from './channel.fixture.mjs'

const RIVAL = 'lock-000000000000'
const socketsOf = (dir) => fs.readdirSync(dir).filter((name) => /^(lock|bind)-/.test(name))

beforeEach(() => skipOnWindows('the lock is no socket on Windows'))
afterEach(() => vi.restoreAllMocks())

/** A folder with a rival's lock. Connecting to that fails with each code in turn, and then the last. */
function withRival(...codes) {
  const dir = tempDir()
  fs.writeFileSync(join(dir, RIVAL), '')
  vi.spyOn(net.Socket.prototype, 'connect').mockImplementation(function () {
    return this.destroy(systemError(codes.length > 1 ? codes.shift() : codes[0]))
  })
  return dir
}

test.each([
  ['EAGAIN', 'ERR_DISK_LOCKED', 'a disk channel has it open'],
  ['ECONNRESET', 'ERR_DISK_LOCKED', 'a disk channel has it open'],
  ['EACCES', 'ERR_DISK_LOCKED', 'another user has it open'],
  ['EMFILE', 'ERR_DISK_FAILED', 'EMFILE'],
])('a lock that answers %s is left alone', async (answer, code, message) => {
  const dir = withRival(answer)
  expect(await failure(open(dir))).toMatchObject({
    code,
    message: expect.stringContaining(message),
  })
  expect(socketsOf(dir)).toEqual([RIVAL])
})

test('a rival that steps back lets us in, and what the dead have left is cleared away', async () => {
  const dir = withRival('EAGAIN', 'EAGAIN', 'EAGAIN', 'ECONNREFUSED')
  fs.writeFileSync(join(dir, 'bind-000000000000'), '')
  await (await open(dir)).disconnect()
  expect(socketsOf(dir)).toEqual([])
})

test('a draft that a rival has cleared away is made again', async () => {
  const dir = tempDir()
  let tries = 0
  intercept(fs, 'chmodSync', (real, path, mode) => {
    if (++tries === 1) fs.rmSync(path)
    return real(path, mode)
  })
  await open(dir)
  expect([tries, socketsOf(dir)]).toEqual([2, [expect.stringMatching(/^lock-/)]])
})

test.each([
  [0o700, 0o600],
  [0o770, 0o666],
])('whoever may write to the folder can ask the lock (%i)', async (folderMode, lockMode) => {
  const dir = tempDir()
  fs.chmodSync(dir, folderMode)
  await open(dir)
  expect(fs.statSync(join(dir, socketsOf(dir)[0])).mode & 0o777).toBe(lockMode)
})

test('the owner hangs up on whoever asks, outlives a failed accept, and stops listening', async () => {
  const dir = tempDir()
  const listen = vi.spyOn(net.Server.prototype, 'listen')
  const jobs = await open(dir)
  const [server] = listen.mock.contexts
  await once(net.connect(join(dir, socketsOf(dir)[0])).resume(), 'close')
  server.emit('error', systemError('EMFILE'))
  expect((await failure(open(dir))).code).toBe('ERR_DISK_LOCKED')
  await jobs.disconnect()
  expect(listen.mock.contexts.filter(({ listening }) => listening)).toEqual([])
})

test('asking an owner that does not answer leaves no connection', async () => {
  const dir = tempDir()
  const owner = net.createServer((socket) => socket.resume())
  onTestFinished(() => void owner.close())
  await once(owner.listen(join(dir, RIVAL)), 'listening')
  const connect = vi.spyOn(net.Socket.prototype, 'connect')
  expect((await failure(open(dir))).code).toBe('ERR_DISK_LOCKED')
  const states = connect.mock.contexts.map(({ destroyed }) => destroyed)
  expect(new Set(states)).toEqual(new Set([true]))
})

test('the short route to a long path is closed again', async () => {
  skipUnlessLinux('it reads /proc')
  const dir = join(tempDir(), 'd'.repeat(120))
  await open(dir)
  const targets = fs
    .readdirSync('/proc/self/fd')
    .map((fd) => fs.existsSync(`/proc/self/fd/${fd}`) && fs.readlinkSync(`/proc/self/fd/${fd}`))
  expect(targets).not.toContain(fs.realpathSync(dir))
})
