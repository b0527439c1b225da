import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { onTestFinished } from 'vitest'
import { freePort } from '../scripts/workspace.js'
import { tempDir } from './index.js'

export { freePort }

/** A Redis server of this test's own, on a loopback port and a Unix socket. */
export async function startRedis(...settings) {
  const [dir, port] = [tempDir(), await freePort()]
  const path = `${dir}/s`
  let child
  const start = () =>
    new Promise((resolve, reject) => {
      child = spawn('redis-server', [
        '--bind',
        '127.0.0.1',
        '--port',
        port,
        '--unixsocket',
        path,
        '--dir',
        dir,
        '--save',
        '',
        ...settings,
      ])
      let log = ''
      child.stdout.on('data', (chunk) => /ready to accept/i.test((log += chunk)) && resolve())
      child.on('exit', () => reject(new Error(log)))
    })
  const stop = async () => child.kill('SIGKILL') && (await once(child, 'exit'))
  await start()
  onTestFinished(stop)
  const cli = (input) => execFileSync('redis-cli', ['-s', path], { input, encoding: 'utf8' }).trim()
  return { url: `redis://127.0.0.1:${port}`, port, path, start, stop, cli }
}
