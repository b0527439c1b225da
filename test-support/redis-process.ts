import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort } from '../scripts/workspace.js'

/** A Redis server on a loopback port and a Unix socket. `remove` ends it and deletes its files. */
export async function launchRedis(settings = [], config = '') {
  const [dir, port] = [mkdtempSync(join(tmpdir(), 'x-')), await freePort()]
  const [path, file] = [`${dir}/s`, `${dir}/redis.conf`]
  writeFileSync(file, `bind 127.0.0.1\nport ${port}\nunixsocket ${path}\ndir ${dir}\n${config}`)
  let child
  const start = () =>
    new Promise((resolve, reject) => {
      child = spawn('redis-server', [file, ...settings])
      let log = ''
      const ready = /ready to accept|\+monitor/i
      child.stdout.on('data', (chunk) => ready.test((log += chunk)) && resolve())
      child.on('exit', () => reject(new Error(log)))
    })
  const stop = async () => child.kill('SIGKILL') && (await once(child, 'exit'))
  await start()
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    path,
    start,
    stop,
    signal: (name) => child.kill(name),
    cli: (input) => execFileSync('redis-cli', ['-s', path], { input, encoding: 'utf8' }).trim(),
    remove: () => stop().then(() => rmSync(dir, { recursive: true, force: true })),
  }
}
