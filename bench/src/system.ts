import { type ChildProcess, execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'

// Node reads these certificates at every start, which would add the same time to each whole process.
delete process.env.NODE_EXTRA_CA_CERTS

export const ROOT = join(import.meta.dirname, '../..')
export const LOGFLOW = join(ROOT, 'apps/logflow/dist/cli.js')

export function cachePath(name: string): string {
  mkdirSync(join(ROOT, '.cache/bench'), { recursive: true })
  return join(ROOT, '.cache/bench', name)
}

export function program(name: string): string {
  return join(import.meta.dirname, 'programs', `${name}.js`)
}

export function isInstalled(name: string): boolean {
  return (process.env.PATH ?? '').split(delimiter).some((dir) => existsSync(join(dir, name)))
}

export async function output(file: string, args: string[]): Promise<string> {
  return (await promisify(execFile)(file, args, { maxBuffer: 2 ** 28 })).stdout
}

export function tempDir(): { path: string } & Disposable {
  const path = mkdtempSync(join(tmpdir(), 'x-bench-'))
  return { path, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) }
}

let scratch: ReturnType<typeof tempDir> | undefined

/** The path for a contender's output. What it held before is deleted, and so is the last at exit. */
export function scratchFile(): string {
  if (!scratch) {
    scratch = tempDir()
    process.once('exit', scratch[Symbol.dispose])
  }
  const path = join(scratch.path, 'output')
  rmSync(path, { force: true })
  return path
}

export interface RedisServer extends AsyncDisposable {
  port: number
  start(): Promise<void>
  kill(): Promise<void>
}

/** A server of our own, on a loopback port. */
export async function startRedis(...settings: string[]): Promise<RedisServer> {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  const dir = tempDir()
  let child: ChildProcess
  const start = (): Promise<void> =>
    new Promise((resolve, reject) => {
      child = spawn('redis-server', [
        '--bind',
        '127.0.0.1',
        '--port',
        `${port}`,
        '--dir',
        dir.path,
        '--save',
        '',
        ...settings,
      ])
      child.stdout?.on('data', (text) => /Ready to accept/.test(text) && resolve())
      child.on('error', reject).on('exit', () => reject(new Error('redis-server did not start')))
    })
  const kill = async (): Promise<void> =>
    void (child.kill('SIGKILL') && (await once(child, 'exit')))
  await start()
  return { port, start, kill, [Symbol.asyncDispose]: () => kill().finally(dir[Symbol.dispose]) }
}

/** A folder that is removed when the process exits. */
export function scratchFolder(): string {
  const dir = tempDir()
  process.setMaxListeners(process.getMaxListeners() + 1).once('exit', dir[Symbol.dispose])
  return dir.path
}
