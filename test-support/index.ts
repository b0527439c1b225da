// Helpers for the tests of every package. Import them as '#test-support'.
import { execFile } from 'node:child_process'
import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { onTestFinished } from 'vitest'
import { isWindows, skipIf } from './systems.ts'

export { cancelAtEveryStep } from './every-step.ts'

export const root = join(import.meta.dirname, '..')

/** A folder that is removed when the test ends. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'x-'))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }))
  return dir
}

/** Runs a program to its end, and gives its exit code and output. `input: null` stays open. */
export function exec(file, args, { input = '', ...options } = {}) {
  return new Promise((resolve) => {
    const settings = { timeout: 50_000, maxBuffer: 1 << 28, ...options }
    const child = execFile(file, args, settings, (_error, stdout, stderr) =>
      resolve({ code: child.exitCode ?? child.signalCode, stdout, stderr }),
    )
    if (input !== null) child.stdin.on('error', () => {}).end(input)
  })
}

/** Runs an ES module in a process of its own, where it can import what the package at `cwd` can. */
export function script(cwd, code, options = {}) {
  const flags = process.versions.deno ? ['eval'] : ['--expose-gc', '--input-type=module', '-e']
  return exec(process.execPath, [...flags, code], {
    cwd,
    ...options,
  })
}

/** The bytes of heap that are live now. */
export function liveHeap() {
  globalThis.gc()
  return process.memoryUsage().heapUsed
}

/** What a promise rejects with. Fails if it resolves. */
export function failure(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, got ${value}`)),
    (error) => error,
  )
}

export async function collect(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

/** A value, such as a path with backslashes, as it is written in a program. */
export const literal = (value) => JSON.stringify(value)

export const bytes = (text) => new TextEncoder().encode(text)
export const text = (data) => Buffer.from(data).toString()
export const range = (length) => Array.from({ length }, (_, i) => i)

/** The path of a file of third-party test data, if the data is on this machine. */
export function outsideData(name) {
  const path = join(process.env.X_TEST_DATA ?? join(root, '..', 'shared', 'data'), name)
  if (existsSync(path)) return path
  console.warn(`Skipping the tests that need ${name}: set X_TEST_DATA`)
}

/** A source of `data` that gives it in pieces of the given sizes, round and round. */
export function chunked(data, sizes) {
  let [at, calls] = [0, 0]
  return {
    async read(into) {
      const part = data.subarray(at, at + Math.min(sizes[calls++ % sizes.length], into.length))
      into.set(part)
      at += part.length
      return part.length || -1
    },
  }
}

/** Whether a program is installed. CI installs them all, so there a missing one is a failure. */
export function hasTool(name) {
  const file = isWindows ? `${name}.exe` : name
  if (process.env.PATH.split(delimiter).some((dir) => existsSync(join(dir, file)))) return true
  if (process.env.X_REQUIRE_TOOLS) throw new Error(`${name} is not installed`)
  console.warn(`Skipping the tests that need ${name}: it is not installed`)
  return false
}

/** Ends the running test as skipped unless a program is installed. */
export function needsTool(name) {
  skipIf(!hasTool(name), `it needs ${name}`)
}
