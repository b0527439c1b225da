// Shows the logflow command at work: a scan, and a relay that is killed with its queue full.
import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { connect, openFile } from '@x/conduit'
import { lines } from '@x/reader'
import { delay, run, withTimeout } from '@x/scheduler'
import { sendCommand } from '@x/unix-cmd'
import { BY_HAND } from '../system.js'
import { formatCount, messageOf, warn } from '../terminal.js'
import { sampleLog } from './sample-log.js'

const CLI = fileURLToPath(new URL('./cli.js', import.meta.url))
const LINES = 50_000

function announce(command: string): void {
  console.log(`\n$ ${command}`)
}

async function expectSuccess(exit: Promise<unknown[]>): Promise<void> {
  const [code] = await exit
  if (code !== 0) throw new Error(`A step of the demo ended with status ${code}`)
}

async function showScan(): Promise<void> {
  announce('logflow scan access.log')
  await expectSuccess(
    once(spawn(process.execPath, [CLI, 'scan', 'access.log'], { stdio: 'inherit' }), 'exit'),
  )
}

interface Relay extends Disposable {
  readonly child: ChildProcess
  readonly exit: Promise<unknown[]>
  readonly log: AsyncIterable<string>
}

async function startRelay(): Promise<Relay> {
  const args = 'relay --listen unix:in.sock --out relayed.log --control control.sock --spool spool'
  announce(`logflow ${args} &`)
  const child = spawn(process.execPath, [CLI, ...args.split(' ')], {
    stdio: ['ignore', 'inherit', 'pipe'],
  })
  const exit = once(child, 'exit')
  const log = lines(child.stderr)
  for (let line = await log.next(); line !== undefined; line = await log.next()) {
    console.log(line)
    if (line.includes('Listening')) break
  }
  return { child, exit, log, [Symbol.dispose]: () => void child.kill() }
}

async function control(command: string): Promise<void> {
  announce(`unix-cmd control.sock ${command}`)
  process.stdout.write(await sendCommand('control.sock', command))
}

async function untilAll(key: string): Promise<void> {
  while (JSON.parse(await sendCommand('control.sock', 'stats'))[key] < LINES) await delay(20)
  // Let the sliding rates catch up.
  await delay(300)
}

async function showRelay(): Promise<void> {
  using first = await startRelay()
  await control('pause')
  announce(BY_HAND.send)
  {
    await using file = await openFile('access.log')
    await using client = await connect({ path: 'in.sock' })
    await client.copyFrom(file)
  }
  await untilAll('received')
  for (const command of ['stats', 'tasks', 'top']) await control(command)
  announce(BY_HAND.kill)
  first.child.kill('SIGKILL')
  await first.exit

  using second = await startRelay()
  await untilAll('written')
  for (const command of ['stats', 'shutdown']) await control(command)
  for await (const line of second.log) console.log(line)
  await expectSuccess(second.exit)
}

/** Windows keeps a folder that is a process's current one, and a killed relay takes a moment. */
async function remove(dir: string): Promise<void> {
  process.chdir(dirname(dir))
  await rm(dir, { recursive: true, maxRetries: 10 })
}

async function demo(): Promise<void> {
  const dir = await mkdtemp(resolve(tmpdir(), 'logflow-'))
  await using _ = { [Symbol.asyncDispose]: () => remove(dir) }
  process.chdir(dir)
  await writeFile('access.log', [...sampleLog(LINES)].join(''))
  console.log(`Made a sample log of ${formatCount(LINES)} lines.`)
  await showScan()
  await showRelay()
  const [sent, relayed] = await Promise.all([readFile('access.log'), readFile('relayed.log')])
  if (!sent.equals(relayed)) throw new Error('relayed.log differs from access.log')
  console.log('\nrelayed.log is the same as access.log, byte for byte.')
}

run(() => withTimeout(120_000, demo)).catch((error: unknown) => {
  warn(messageOf(error))
  process.exitCode = 1
})
