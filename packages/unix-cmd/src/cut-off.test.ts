// A command that the server's close cuts off does not look done, and one that is done does.
import { join } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import { connect } from '@x/conduit'
import { delay, go, shield, yieldNow } from '@x/scheduler'
import { sendCommand, serve } from '@x/unix-cmd'
import { expect, onTestFinished, test, vi } from 'vitest'
import { exec, tempDir } from '#test-support'

const cli = join(import.meta.dirname, '../dist/cli.js')
const CUT_OFF = 'Error: The server closed before the command was done\n'

/** A server of the one command `run`. `begun` resolves when its handler calls `begin`. */
async function start(handler) {
  let begin
  const begun = new Promise((resolve) => (begin = resolve))
  const errors = []
  const server = await serve({
    path: join(tempDir(), 's'),
    commands: { run: (request) => handler({ ...request, begin, server }) },
    onError: (error) => errors.push(error),
  })
  onTestFinished(() => server.close().then(() => expect(errors).toEqual([])))
  return { server, path: server.path, closeOnceBegun: () => begun.then(server.close) }
}

const hangAfter =
  (text) =>
  ({ reply, begin }) =>
    reply(text)
      .then(begin)
      .then(() => delay(Infinity))

test.each([
  ['nothing', hangAfter(''), CUT_OFF],
  ['a line', hangAfter('row\n'), `row\n${CUT_OFF}`],
  ['half a line', hangAfter('ro'), `ro\n${CUT_OFF}`],
  [
    'a line from a child task',
    (request) => void go(() => hangAfter('row\n')(request)),
    `row\n${CUT_OFF}`,
  ],
  [
    'a reply that it did not await',
    ({ reply, begin }) => void [reply('x'.repeat(5e6)).catch(() => {}), begin()],
    expect.stringMatching(new RegExp(`^x+\n${CUT_OFF}$`)),
  ],
  [
    'all, from within a shield',
    ({ reply, begin }) =>
      shield(() =>
        Promise.resolve(begin())
          .then(yieldNow)
          .then(() => reply('done\n')),
      ),
    'done\n',
  ],
])('a close after a handler has sent %s', async (_, handler, expected) => {
  const { path, closeOnceBegun } = await start(handler)
  const [replies] = await Promise.all([sendCommand(path, 'run'), closeOnceBegun()])
  expect(replies).toEqual(expected)
})

test('a command that tells the program to stop is done, whenever the close comes', async () => {
  for (let steps = 0; steps < 25; steps++) {
    let stop
    const { path, server } = await start(({ reply }) => void [reply('bye\n'), stop()])
    const stopping = async () => {
      await new Promise((resolve) => (stop = resolve))
      for (let i = 0; i < steps; i++) await undefined
      await server.close()
    }
    expect(await Promise.all([sendCommand(path, 'run'), stopping()])).toEqual(['bye\n', undefined])
  }
})

test.each([
  ['run\n\n', 'bye'],
  ['run\n\nrun\n', `bye\n${CUT_OFF}`],
])('a command that waits behind the close is cut off: %j', async (input, expected) => {
  const { path } = await start(({ reply, server }) => reply('bye').then(server.close))
  await using client = await connect({ path })
  await client.writeAll(input)
  expect(await readText(client)).toBe(expected)
})

test('a command that the server has not read yet is cut off', async () => {
  const { path, server } = await start(hangAfter(''))
  await using client = await connect({ path })
  await vi.waitUntil(() => server.connections === 1, { timeout: 20_000, interval: 1 })
  await client.writeAll('run\n')
  await server.close()
  expect(await readText(client)).toBe(CUT_OFF)
})

test.each([
  [['run'], undefined],
  [[], 'run\n'],
])('the binary exits with 1: words %j, input %j', async (words, input) => {
  const { path, closeOnceBegun } = await start(hangAfter('row\n'))
  const ran = exec(process.execPath, [cli, path, ...words], { input })
  await closeOnceBegun()
  expect(await ran).toMatchObject({ code: 1, stdout: `row\n${CUT_OFF}` })
})
