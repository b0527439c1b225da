// Which task a callback runs in once the task that set it up has ended, and what that task keeps alive.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks'
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { stat } from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { join } from 'node:path'
import { setImmediate as turn } from 'node:timers/promises'
import tls from 'node:tls'
import { MessageChannel, Worker } from 'node:worker_threads'
import {
  currentTask,
  delay,
  go,
  isCancelled,
  map,
  RecursiveMutex,
  retry,
  run,
  scope,
  TaskGroup,
  TaskPool,
  withTimeout,
} from '@x/scheduler'
import { describe, expect, onTestFinished, test } from 'vitest'
import { script, tempDir } from '#test-support'
import { isWindows } from '#test-support/systems'
import { tlsSettings } from '#test-support/tls'

const nothing = () => {}

async function listening(server, ...address) {
  onTestFinished(() => void server.close())
  await once(server.listen(...(address.length ? address : [0, '127.0.0.1'])), 'listening')
  return server.address()
}

const echo = (...address) =>
  listening(
    net.createServer((peer) => peer.on('error', nothing).pipe(peer)),
    ...address,
  )

function connected({ port, path }) {
  const socket = net.connect({ port, path, host: '127.0.0.1' })
  onTestFinished(() => void socket.destroy())
  return socket
}

/** Each opens something that calls `back` whenever the function that it gives is called. */
const CONNECTIONS = {
  async 'a TCP socket'(back) {
    const socket = connected(await echo()).on('data', back)
    return () => socket.write('x')
  },
  async 'a Unix socket'(back) {
    const path = join(isWindows ? '\\\\.\\pipe' : '', tempDir(), 's')
    const socket = connected({ path: await echo(path) }).on('data', back)
    return () => socket.write('x')
  },
  async 'a TLS socket'(back) {
    const [server, client] = tlsSettings()
    const { port } = await listening(
      tls.createServer(server, (peer) => peer.on('error', nothing).pipe(peer)),
    )
    const socket = tls.connect({ ...client, port, host: '127.0.0.1' }).on('data', back)
    onTestFinished(() => void socket.destroy())
    return () => socket.write('x')
  },
  async 'a TCP server'(back) {
    const address = await listening(net.createServer((peer) => back(peer.destroy())))
    return () => connected(address).on('error', nothing)
  },
  async 'a connection of an HTTP server'(back) {
    const server = http.createServer((_, response) => back(response.end()))
    const socket = connected(await listening(server)).resume()
    await once(server, 'connection')
    return () => socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n')
  },
  async 'an HTTP response that streams'(back) {
    const server = http.createServer((_, response) => response.flushHeaders())
    const { port } = await listening(server)
    const request = http.get({ port, host: '127.0.0.1', agent: false })
    onTestFinished(() => void request.destroy())
    const [[, outgoing], [incoming]] = await Promise.all([
      once(server, 'request'),
      once(request, 'response'),
    ])
    incoming.on('data', back).on('error', nothing)
    return () => outgoing.write('x')
  },
  async 'an HTTP/2 session'(back) {
    const server = http2.createServer()
    const { port } = await listening(server)
    const session = http2.connect(`http://127.0.0.1:${port}`).on('ping', back)
    onTestFinished(() => session.destroy())
    const [peer] = await once(server, 'session')
    peer.on('error', nothing)
    return () => peer.ping(nothing)
  },
  async 'a UDP socket'(back) {
    const socket = createSocket('udp4').on('message', back)
    onTestFinished(() => void socket.close())
    await once(socket.bind(0, '127.0.0.1'), 'listening')
    return () => socket.send('x', socket.address().port, '127.0.0.1')
  },
  'a message port'(back) {
    const { port1, port2 } = new MessageChannel()
    onTestFinished(() => port1.close())
    port1.on('message', back)
    return () => port2.postMessage(0)
  },
  'a worker thread'(back) {
    const code = `const { parentPort: p } = require('worker_threads'); p.on('message', () => p.postMessage(0))`
    const worker = new Worker(code, { eval: true }).on('message', back)
    onTestFinished(() => worker.terminate())
    return () => worker.postMessage(0)
  },
  "a child process's pipe"(back) {
    const child = spawn(process.execPath, ['-e', 'process.stdin.pipe(process.stdout)'])
    onTestFinished(() => void child.kill())
    child.stdout.on('data', back)
    return () => child.stdin.write('x')
  },
}

describe.each(Object.entries(CONNECTIONS))('%s', (_, open) => {
  test('calls back in its task, and outside any once that has ended as cancelled', async () => {
    const request = new AsyncLocalStorage()
    let tell
    const back = () => tell([currentTask()?.name, isCancelled(), request.getStore()])
    let task
    const trigger = await new Promise((resolve) => {
      const body = async () => {
        resolve(await open(back))
        await delay(Infinity)
      }
      task = request.run('first', () => go(body, { name: 'opener' }))
    })
    const callBack = () =>
      new Promise((resolve) => {
        tell = resolve
        trigger()
      })
    expect(await callBack()).toEqual(['opener', false, 'first'])
    await task.stop()
    expect(await callBack()).toEqual([undefined, false, 'first'])
    expect(await callBack()).toEqual([undefined, false, 'first'])
  })
})

test('a socket that was still connecting calls back outside the task, and may wait', async () => {
  const address = await echo()
  const waited = new Promise((resolve) => {
    go(() => {
      connected(address).on('connect', () => resolve(delay(1).then(() => 'waited')))
      return delay(Infinity)
    }).cancel()
  })
  expect(await waited).toBe('waited')
})

const OWN_CALLBACKS = {
  'an await': async (back) => back(await null),
  'a timer': (back) => setTimeout(back),
  'an immediate': (back) => setImmediate(back),
  'a tick': (back) => process.nextTick(back),
  'a microtask': (back) => queueMicrotask(back),
  'a file call': (back) => stat('.', back),
  'a crypto call': (back) => randomBytes(1, back),
  'a function that it bound, called by a socket': (back, socket) =>
    socket.once('data', AsyncResource.bind(back)).write('x'),
  'an await of a socket': async (back, socket) => {
    socket.write('x')
    back(await once(socket, 'data'))
  },
}

test.each(Object.entries(OWN_CALLBACKS))('code stays cancelled after %s', async (_, later) => {
  const address = await echo()
  let goOn
  let outlives
  const task = go(() => {
    const socket = connected(address)
    outlives = new Promise((resolve) => {
      goOn = resolve
    }).then(() => new Promise((resolve) => later(() => resolve(isCancelled()), socket)))
    return delay(Infinity)
  })
  await task.stop()
  goOn()
  expect(await outlives).toBe(true)
})

test('no hook is on until a task has ended as cancelled', async () => {
  const { stdout } = await script(
    import.meta.dirname,
    `import hooks from 'node:async_hooks'
    import { syncBuiltinESMExports } from 'node:module'
    const { createHook } = hooks
    let made = 0
    hooks.createHook = (callbacks) => (made++, createHook(callbacks))
    syncBuiltinESMExports()
    const { delay, go, withTimeout } = await import('@x/scheduler')
    await withTimeout(1e6, () => go(() => delay(1)))
    console.log(made)
    for (const _ of [1, 2]) await go(() => delay(Infinity)).stop()
    console.log(made)`,
  )
  expect(stdout).toBe('0\n1\n')
})

describe('a connection that was opened in a task', () => {
  const timesOut = (open) => withTimeout(1, () => delay(Infinity, open())).catch(nothing)
  /** Each runs a task that calls `open`, and that gives or encloses `big`. */
  const TASKS = {
    go: (open, big) => go(() => open() ?? big),
    run: (open, big) => run(() => open() ?? big),
    withTimeout: (open, big) => withTimeout(1e6, () => open() ?? big),
    map: (open, big) => map([1], () => open() ?? big),
    retry: (open, big) => retry(() => open() ?? big),
    TaskGroup: (open, big) => new TaskGroup().go(() => open() ?? big),
    TaskPool: (open, big) => new TaskPool().schedule(() => open() ?? big),
    'a failure': (open, big) => go(() => Promise.reject(open() ?? big)).catch(nothing),
    "a scope's onError": (open, big) => scope(open, { onError: () => big }),
    'the task around a scope': (open, big) => go(() => scope(open).then(() => big)),
    'the task around a timeout': (open, big) => go(() => timesOut(open).then(() => big)),
    'the onError of a cancelled scope': (open, big) =>
      go(() => scope(() => delay(Infinity, open()), { onError: () => big })).stop(),
  }

  test.each(Object.entries(TASKS))('does not keep what %s held', async (_, start) => {
    const address = await echo()
    // Not `connected`: the test runner keeps the stack of each `onTestFinished`, with its closures.
    let socket
    onTestFinished(() => void socket.destroy())
    const open = () => {
      socket = net.connect(address.port, '127.0.0.1')
    }
    async function held() {
      const big = {}
      await start(open, big)
      return new WeakRef(big)
    }
    const big = await held()
    await turn()
    globalThis.gc()
    expect(big.deref()).toBe(undefined)
  })

  test('leaves the result to whoever holds the task', async () => {
    const address = await echo()
    const task = go(() => ({ socket: connected(address) }))
    const { socket } = await task
    globalThis.gc()
    expect((await task).socket).toBe(socket)
  })

  test('can still unlock for it, also from one of its scopes', async () => {
    const address = await echo()
    const mutex = new RecursiveMutex()
    let socket
    await go(async () => {
      await mutex.lock()
      await scope(() => {
        socket = connected(address)
      })
    })
    socket.on('data', () => mutex.unlock()).write('x')
    await once(socket, 'data')
    expect(mutex.locked).toBe(false)
  })
})
