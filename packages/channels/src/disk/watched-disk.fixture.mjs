// Lets a test see the channel's file calls, and fail or hold up any of them. The files are real, and
// syncs do nothing. A call is named by its verb and its kind of file, as in 'sync log'.
import { createHook } from 'node:async_hooks'
import { EventEmitter, once } from 'node:events'
import fs from 'node:fs'
import { basename, extname, join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { expect, onTestFinished } from 'vitest'
import { tempDir } from '#test-support'
import { skipOnWindows } from '#test-support/systems'
import { systemError } from './channel.fixture.mjs'

const PATH_CALLS = ['open', 'stat', 'readFile', 'readdir', 'mkdir', 'rename', 'link', 'unlink']
const FILE_CALLS = {
  read: 'read',
  readFile: 'read',
  write: 'write',
  truncate: 'truncate',
  stat: 'fstat',
}

function kindOf(path) {
  const name = basename(path)
  if (/^state-/.test(name)) return 'state'
  if (/^delayed-/.test(name)) return 'delayed-state'
  if (/^(lock|bind)-/.test(name)) return 'lock'
  return (
    extname(name).slice(1) || { jobs: 'folder', dead: 'dead', closed: 'closed' }[name] || 'other'
  )
}

class WatchedDisk {
  /** A folder for the channel, which is not made yet. */
  dir = join(tempDir(), 'jobs')
  calls = []
  openFiles = new Set()
  #rules = new Set()
  /** The calls that have not ended, less those that are held up. */
  #running = 0
  #events = new EventEmitter()

  constructor() {
    for (const verb of PATH_CALLS) {
      const real = fs.promises[verb]
      const call = verb === 'open' ? (...args) => this.#open(real, ...args) : real
      fs.promises[verb] = (path, ...rest) => this.#make(verb, path, () => call(path, ...rest))
      onTestFinished(() => {
        fs.promises[verb] = real
      })
    }
  }

  /** Runs `action` with the path before each such call, past the first `skip`. Gives what ends that. */
  before(name, action, { skip = 0, times = Infinity } = {}) {
    const rule = { name, action, skip, times }
    this.#rules.add(rule)
    return () => this.#rules.delete(rule)
  }

  fail(name, code = 'EIO', options = {}) {
    return this.before(name, () => Promise.reject(systemError(code)), options)
  }

  failOnce(name, code = 'EIO', skip = 0) {
    this.fail(name, code, { skip, times: 1 })
  }

  /** Holds up the next such call, until the function that this gives is called. */
  hold(name) {
    let release
    const released = new Promise((resolve) => {
      release = resolve
    })
    const wait = async () => {
      this.#pause()
      await released
      this.#running++
    }
    this.before(name, wait, { times: 1 })
    onTestFinished(() => release())
    return release
  }

  /** Resolves once the channel has done all that it can do without a timer. */
  async quiet() {
    for (let calm = 0; calm < 5; ) {
      const { length } = this.calls
      await (this.#running > 0 ? once(this.#events, 'idle') : setImmediate())
      calm = this.#running === 0 && this.calls.length === length ? calm + 1 : 0
    }
  }

  /** The calls that `action` makes, or leaves to the background. */
  async callsOf(action) {
    await this.quiet()
    const from = this.calls.length
    await action()
    await this.quiet()
    return this.calls.slice(from)
  }

  /** Whether a promise still waits once the channel is quiet. */
  async isWaiting(promise) {
    const ended = promise.then(
      () => false,
      () => false,
    )
    return await Promise.race([ended, this.quiet().then(() => true)])
  }

  /** The paths of the channel's files with this ending. */
  files(ending) {
    const names = fs.readdirSync(this.dir, { recursive: true }).filter((n) => n.endsWith(ending))
    return names.sort().map((name) => join(this.dir, name))
  }

  /** A copy of what a process would leave that was killed now. */
  afterKill() {
    const copy = join(tempDir(), 'jobs')
    fs.cpSync(this.dir, copy, { recursive: true, filter: (path) => kindOf(path) !== 'lock' })
    return copy
  }

  #pause() {
    if (--this.#running === 0) this.#events.emit('idle')
  }

  async #make(verb, path, call) {
    const name = `${verb} ${kindOf(`${path}`)}`
    this.calls.push(name)
    this.#running++
    try {
      for (const rule of [...this.#rules]) {
        if (rule.name === name && rule.skip-- <= 0 && rule.times-- > 0) await rule.action(path)
      }
      return await call()
    } finally {
      this.#pause()
    }
  }

  async #open(open, path, ...rest) {
    const file = await open(path, ...rest)
    this.openFiles.add(file)
    for (const [method, verb] of Object.entries(FILE_CALLS)) {
      const real = file[method].bind(file)
      file[method] = (...args) => this.#make(verb, path, () => real(...args))
    }
    file.sync = file.datasync = () => this.#make('sync', path, () => {})
    // A close that fails has still freed its descriptor.
    const close = file.close.bind(file)
    file.close = async () => {
      this.#running++
      await close().finally(() => this.#pause())
      this.openFiles.delete(file)
      await this.#make('close', path, () => {})
    }
    return file
  }
}

/** Call it before the channel is opened. The test fails if a file is still open at its end. */
export function watchDisk() {
  skipOnWindows('Windows needs other file calls, which system.test.ts checks')
  const disk = new WatchedDisk()
  onTestFinished(() => expect(disk.openFiles.size, 'files that were left open').toBe(0))
  return disk
}

/** Gives a function that lists the timers which the package has set from now on, and which still run. */
export function watchTimers() {
  const timers = new Map()
  const hook = createHook({
    init(id, type, _trigger, timer) {
      if (type === 'Timeout' && new Error().stack.includes('/channels/dist/')) timers.set(id, timer)
    },
    destroy: (id) => void timers.delete(id),
  }).enable()
  onTestFinished(() => void hook.disable())
  return async () => {
    // Node tells of an ended timer in the next turn of its loop.
    await setImmediate()
    await setImmediate()
    return [...timers.values()]
  }
}

export const only = (calls, pattern) => calls.filter((call) => pattern.test(call))
export const messagesOf = (errors) => errors.map(({ message }) => message)
export const flipByte = (path, at) => {
  const content = fs.readFileSync(path)
  content[at] ^= 0x40
  fs.writeFileSync(path, content)
}
