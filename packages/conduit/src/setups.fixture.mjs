// What several tests of this package set up.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createRequire, syncBuiltinESMExports } from 'node:module'
import net from 'node:net'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import * as conduit from '@x/conduit'
import { onTestFinished, vi } from 'vitest'
import { tempDir, text } from '#test-support'
import { intercept } from '#test-support/stand-in'
import { skipOnWindows } from '#test-support/systems'

export const CLOSED = { code: 'ERR_CONDUIT_CLOSED' }
export const CANCELLED = { signal: AbortSignal.abort() }

export const errorWith = (code, more) =>
  Object.assign(new Error(`failed with ${code}`), { code }, more)

/** Resolves in the next turn of the event loop. */
export const turn = () => new Promise((resolve) => setImmediate(resolve))

export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 2 })

/** Whether a promise is still unsettled after two turns. */
export function isPending(promise) {
  const no = () => false
  return Promise.race([
    promise.then(no, no),
    turn()
      .then(turn)
      .then(() => true),
  ])
}

/** One read of at most `most` bytes, as text. */
export async function readText(source, most = 100, options) {
  const into = new Uint8Array(most)
  return text(into.subarray(0, Math.max(0, await source.read(into, options))))
}

/** Aborts a conduit when the test ends. */
export function aborted(one) {
  onTestFinished(() => one.abort())
  return one
}

export function fileWith(content) {
  const path = join(tempDir(), 'file')
  fs.writeFileSync(path, content)
  return path
}

export function fifo() {
  skipOnWindows('Windows has no FIFOs')
  const path = join(tempDir(), 'fifo')
  execFileSync('mkfifo', [path])
  return path
}

export function openDescriptors() {
  skipOnWindows('Windows does not list descriptors')
  return fs.readdirSync('/dev/fd').length
}

/** A client and its server's connection. `x` is the package, or a copy from `loadAs`. */
export async function connected({ address = { port: 0 }, client, server, x = conduit } = {}) {
  const listener = await x.listen(address, server)
  const ends = await Promise.all([x.connect(listener.address, client), listener.accept()])
  await listener.close()
  return ends.map(aborted)
}

/** Two connected sockets of Node's, which nobody reads yet. */
export async function nodeSockets(address = { host: '127.0.0.1', port: 0 }) {
  const server = net.createServer({ allowHalfOpen: true }).listen(address)
  await once(server, 'listening')
  const client = net.connect({ ...address, port: server.address().port, allowHalfOpen: true })
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')])
  server.close()
  onTestFinished(() => [client, accepted].forEach((socket) => void socket.destroy()))
  return [client, accepted.on('error', () => {})]
}

/** As `intercept`, also for modules that import the function by name. */
export function interceptImport(module, name, standIn) {
  onTestFinished(syncBuiltinESMExports)
  intercept(module, name, standIn)
  syncBuiltinESMExports()
}

let copies = 0

/** A new copy of the package, which takes itself to be on that `platform`, or on that `runtime`. */
export async function loadAs({ platform = process.platform, runtime } = {}) {
  const url = pathToFileURL(createRequire(import.meta.url).resolve('@x/conduit'))
  const real = Object.getOwnPropertyDescriptor(process, 'platform')
  Object.defineProperty(process, 'platform', { ...real, value: platform })
  if (runtime) globalThis[runtime] = {}
  try {
    return await import(/* @vite-ignore */ `${url}?copy=${copies++}`)
  } finally {
    Object.defineProperty(process, 'platform', real)
    if (runtime) delete globalThis[runtime]
  }
}
