import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from '@x/conduit'
import { sendCommand } from '@x/unix-cmd'
import { onTestFinished, vi } from 'vitest'
import { isWindows } from '#test-support/systems'

const cli = join(import.meta.dirname, '../../dist/cli.js')
export const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 })
export const argsOf = (flags) => [
  cli,
  'relay',
  ...Object.entries({
    listen: 'tcp://:0',
    out: 'out',
    spool: 'spool',
    control: 'control',
    ...flags,
  }).flatMap(([flag, value]) => (value === true ? [`--${flag}`] : [`--${flag}`, String(value)])),
]
/** How a process ends that kills itself. Windows has no signal to tell of. */
export const KILLED = isWindows ? 1 : 'SIGKILL'
export const read = (dir, name = 'out') => readFileSync(join(dir, name), 'latin1')

export function deleteOutput(dir) {
  const { ino } = statSync(join(dir, 'out'))
  rmSync(join(dir, 'out'))
  if (process.env.X_WINE) writeFileSync(join(dir, 'deleted'), `${ino}`)
}

/** Starts Node in `dir`, and ends it with the test. */
export function launch(dir, args, stdio = ['pipe', 'pipe', 'pipe']) {
  const onWindows = ['--require', join(import.meta.dirname, 'windows.fixture.cjs')]
  const child = isWindows
    ? spawn(process.execPath, [...onWindows, ...args], { cwd: dir, stdio: [...stdio, 'ipc'] })
    : spawn(process.execPath, args, { cwd: dir, stdio })
  const gone = once(child, 'exit')
  // Windows cannot delete the folder while the process lives.
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await gone
  })
  return child
}

export async function start(dir, flags = {}, nodeFlags = []) {
  const child = launch(dir, [...nodeFlags, ...argsOf(flags)])
  const exit = once(child, 'close')
  const command = (line) => sendCommand(join(dir, 'control'), line)
  const stats = async () => JSON.parse(await command('stats'))
  const relay = {
    child,
    command,
    stats,
    log: '',
    reaches: (key, value) => until(async () => (await stats())[key] >= value),
    connect: () =>
      connect(
        flags.listen?.startsWith('unix:')
          ? { path: join(dir, 'in') }
          : { port: Number(/127.0.0.1:(\d+)/.exec(relay.log)[1]) },
      ),
    async send(content) {
      const client = await relay.connect()
      await client.writeAll(content).finally(() => client.close())
    },
    async stop(signal = 'SIGTERM') {
      if (isWindows && signal && signal !== 'SIGKILL') child.send(signal)
      else if (signal) child.kill(signal)
      return (await exit)[0]
    },
  }
  child.stderr.on('data', (chunk) => (relay.log += chunk))
  await until(() => relay.log.includes('Listening on'))
  return relay
}
