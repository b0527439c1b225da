import { hasSubscribers } from 'node:diagnostics_channel'
import { join } from 'node:path'
import { go, Mutex } from '@x/scheduler'
import { sendCommand, serve, taskCommands } from '@x/unix-cmd'
import { expect, onTestFinished, test, vi } from 'vitest'
import { range, tempDir } from '#test-support'

const isRecording = () => hasSubscribers('@x/scheduler:task:end')

async function busyService(name = 'db') {
  const mutex = new Mutex({ name })
  await mutex.lock()
  const tasks = range(50).map((i) => go(() => mutex.lock(), { name: `request ${i}` }))
  const server = await serve({ path: join(tempDir(), 'admin.sock'), commands: taskCommands() })
  onTestFinished(() => Promise.all([server.close(), ...tasks.map((task) => task.stop())]))
  return (line, options) => sendCommand(server.path, line, options)
}

test('tasks and top fold the waits for a lock', async () => {
  const ask = await busyService()
  expect(await ask('tasks')).toMatch(/^50 × request #: waiting for mutex "db" \(longest .+\)$/m)
  expect(await ask('top')).toMatch(/ 50 +request # +mutex "db"$/m)
  expect(await ask('top 5')).toBe('Error: top takes no arguments\n')
})

test('trace gives the JSON alone, with no character that a terminal obeys', async () => {
  const name = '\x1b[2J\x9b\u202e\u{e0001}'
  const ask = await busyService(name)
  const reply = await ask('trace .02')
  expect(reply).toMatch(/^[ -~·]+\n$/)
  const waits = JSON.parse(reply).traceEvents.filter((e) => e.name.endsWith(`"${name}"`))
  expect(waits).toHaveLength(50)
  expect(isRecording()).toBe(false)
})

test.each(['', '0', '-1', 'soon', '5s', '1 2', '1e3', '0x10', 'Infinity', '300.5', '\x1b[2J'])(
  'trace refuses %j seconds',
  async (seconds) => {
    const ask = await busyService()
    expect(await ask(`trace ${seconds}`)).toMatch(
      /^Error: trace takes a number of seconds above 0 and up to 300, got [ -~]+\n$/,
    )
  },
)

test('a client that leaves ends its recording', async () => {
  const ask = await busyService()
  const client = go(() => ask('trace 300'))
  await vi.waitFor(() => expect(isRecording()).toBe(true), 10_000)
  await client.stop()
  await vi.waitFor(() => expect(isRecording()).toBe(false), 10_000)
})
