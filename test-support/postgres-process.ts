import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { freePort } from '../scripts/workspace.js'

/** Debian keeps the server's programs off the path, in a folder for each major version. */
const DEBIAN = '/usr/lib/postgresql'

function findPrograms(): string | undefined {
  const majors = existsSync(DEBIAN) ? readdirSync(DEBIAN) : []
  const newestFirst = majors.sort((a, b) => Number(b) - Number(a))
  const dirs = newestFirst.map((major) => join(DEBIAN, major, 'bin'))
  dirs.push(...(process.env.PATH ?? '').split(delimiter))
  return dirs.find((dir) => existsSync(join(dir, 'initdb')) && existsSync(join(dir, 'postgres')))
}

/** Whether the server is installed. CI installs it, so there a missing one is a failure. */
export function hasPostgres(): boolean {
  if (findPrograms()) return true
  if (process.env.X_REQUIRE_TOOLS) throw new Error('postgresql is not installed')
  console.warn('Skipping the tests that need postgresql: it is not installed')
  return false
}

/** PostgreSQL refuses to run as root. */
function unprivilegedUser(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']))
  return { uid: id('-u'), gid: id('-g') }
}

/** A PostgreSQL server on a loopback port. `remove` ends it and deletes its files. */
export async function launchPostgres(): Promise<{ url: string; remove(): Promise<void> }> {
  const programs = findPrograms()
  if (!programs) throw new Error('postgresql is not installed')
  const dir = mkdtempSync(join(tmpdir(), 'x-'))
  const removeFiles = (): void => rmSync(dir, { recursive: true, force: true })
  try {
    const user = unprivilegedUser()
    if (user) chownSync(dir, user.uid, user.gid)
    const options = { ...user, cwd: dir, env: { LC_ALL: 'C' } }
    const init = ['-D', dir, '--username=test', '--auth=trust', '--encoding=UTF8', '--no-sync']
    await promisify(execFile)(join(programs, 'initdb'), init, options)

    const port = await freePort()
    const settings = [
      `--port=${port}`,
      '--listen_addresses=127.0.0.1',
      '--unix_socket_directories=',
      '--fsync=off',
      // Without this, a query that waits for a lock goes on waiting after its client has gone.
      '--client_connection_check_interval=20',
    ]
    const server = spawn(join(programs, 'postgres'), ['-D', dir, ...settings], options)
    await new Promise<void>((resolve, reject) => {
      let log = ''
      server.stderr.on('data', (chunk) => {
        log += chunk
        if (log.includes('ready to accept connections')) resolve()
      })
      server.on('error', reject).on('exit', () => reject(new Error(log)))
    })
    const remove = async (): Promise<void> => {
      // This signal ends the server's other processes too, which SIGKILL would leave behind.
      if (server.kill('SIGQUIT')) await once(server, 'exit')
      removeFiles()
    }
    return { url: `postgres://test@127.0.0.1:${port}/postgres`, remove }
  } catch (error) {
    removeFiles()
    throw error
  }
}
