// The standard streams, with files, FIFOs and streams in the place of the process's own.
import fs from 'node:fs'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { openFile, stderr, stdin, stdout } from '@x/conduit'
import { expect, onTestFinished, test, vi } from 'vitest'
import { text } from '#test-support'
import { skipUnlessLinux } from '#test-support/systems'
import { stopClock } from './clock.fixture.mjs'
import {
  aborted,
  fifo,
  fileWith,
  isPending,
  loadAs,
  nodeSockets,
  openDescriptors,
  readText,
} from './setups.fixture.mjs'

/** What `make` gives while `process[name]` is `stream`. */
function over(name, stream, make) {
  const spy = vi.spyOn(process, name, 'get').mockReturnValue(stream)
  try {
    return aborted(make())
  } finally {
    spy.mockRestore()
  }
}

function descriptor(path, flags) {
  const fd = fs.openSync(path, flags)
  onTestFinished(() => fs.closeSync(fd))
  return fd
}

const NEVER_BLOCKS = fs.constants.O_RDWR | fs.constants.O_NONBLOCK

test('a file gets each write within the call, and its failure is named', async () => {
  const path = fileWith('')
  const fd = descriptor(path, 'w')
  const output = over('stdout', { fd }, stdout)
  await output.writeAll('now')
  expect([fs.readFileSync(path, 'utf8'), output.handle]).toEqual(['now', fd])
  await output.close()
  const errors = over('stderr', { fd: descriptor(path, 'r') }, stderr)
  await expect(errors.writeAll('x')).rejects.toThrow('Cannot write standard error')
})

test("a pipe is written through Node's stream, which stays open", async () => {
  const [socket, peer] = await nodeSockets()
  const output = over('stdout', Object.assign(socket, { fd: 1 }), stdout)
  await output.writeAll('a').then(() => output.close())
  socket.end('b')
  expect(text(await buffer(peer))).toBe('ab')
})

test('a descriptor that is full is tried again until it has taken all', async () => {
  const path = fifo()
  const output = over('stdout', { fd: descriptor(path, NEVER_BLOCKS) }, stdout)
  await using input = await openFile(path)
  const content = Buffer.alloc(200_000, 'abcdefg')
  const into = Buffer.alloc(content.length)
  await Promise.all([output.writeAll(content).then(() => output.flush()), input.readExactly(into)])
  expect(into.equals(content)).toBe(true)
})

test('an abort stops those tries', async () => {
  const output = over('stdout', { fd: descriptor(fifo(), NEVER_BLOCKS) }, stdout)
  const clock = stopClock(1)
  await output.writeAll(new Uint8Array(400_000))
  expect(clock.pending.size).toBe(1)
  await output.abort()
  expect(clock.pending.size).toBe(0)
})

test('a terminal is opened anew only once', async () => {
  skipUnlessLinux('only Linux can open a terminal anew')
  const { stdout } = await loadAs()
  const terminal = { fd: descriptor(fifo(), 'r+'), isTTY: true }
  const before = openDescriptors()
  const outputs = [1, 2].map(() => over('stdout', terminal, stdout))
  expect([openDescriptors() - before, outputs[1].textual]).toEqual([1, true])
})

test.each([
  ['on macOS', { platform: 'darwin' }, () => descriptor(fileWith(''), 'w')],
  ['on Deno', { runtime: 'Deno' }, () => descriptor(fileWith(''), 'w')],
  ['that cannot be opened anew', {}, () => 99_999],
])("a terminal %s is written through Node's stream", async (_, where, open) => {
  const terminal = Object.assign(new PassThrough(), { fd: open(), isTTY: true })
  await over('stdout', terminal, (await loadAs(where)).stdout).writeAll('hi')
  expect(`${terminal.read()}`).toBe('hi')
})

test('standard input is textual at a terminal', () => {
  const inputs = [true, undefined].map((isTTY) =>
    over('stdin', Object.assign(new PassThrough(), { isTTY }), stdin),
  )
  expect(inputs.map(({ textual }) => textual)).toEqual([true, false])
})

test('on Deno, a read of standard input holds the process while it waits', async () => {
  const stream = new PassThrough()
  const input = over('stdin', stream, (await loadAs({ runtime: 'Deno' })).stdin)
  const clock = stopClock()
  const reading = readText(input)
  expect([await isPending(reading), clock.holdsProcess]).toEqual([true, true])
  stream.write('hi')
  expect([await reading, clock.holdsProcess]).toEqual(['hi', false])
})
