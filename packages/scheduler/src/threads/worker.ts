// The entry point of a pool thread. It runs one call at a time, each as a task.
import { performance } from 'node:perf_hooks'
import { workerData } from 'node:worker_threads'
import { takeMessage } from '../runtime.js'
import { roots } from '../tasks/context.js'
import { go } from '../tasks/go.js'
import { OwnedNode } from '../tasks/owner.js'
import { eventLoopScheduler } from '../tasks/scheduler.js'
import type { Task } from '../tasks/task.js'
import { packError } from './error-transport.js'
import {
  type Call,
  nextId,
  type Reply,
  type Request,
  SLOTS,
  STARTED,
  type ThreadData,
  TRANSFER,
  type Transfer,
  unreadable,
} from './protocol.js'

/** `import`, which code that is run from text does not have. launch.ts passes it in. */
declare function importModule(url: string): Promise<{ default?: unknown }>

const QUICK_MS = 0.5

const { module, port, errors, slots } = workerData as ThreadData
/** In place of its arguments, a call that could not be read has the error. */
const inbox: (Call | [id: number, name: string, error: Error])[] = []
let lastId = 0
let loaded: { exported: Record<string, unknown> } | { error: unknown } | undefined
let current: { id: number; task: Task } | undefined
let serving = false

function report(error: unknown): void {
  errors.postMessage(packError(error))
}

/** Node names the importer of a missing module, which here is the code of the thread's entry. */
function withoutEntry(error: unknown): unknown {
  if (!(error instanceof Error)) return error
  for (const key of ['stack', 'message'] as const)
    Reflect.set(error, key, error[key]?.replace(/ imported from data:.*/, ''))
  return error
}

function exportsOf(all: { default?: unknown }): Record<string, unknown> {
  // Node cannot always tell the named exports of CommonJS, but has them all under `default`.
  const exported = Object.assign(Object.create(null), all.default, all)
  // That is also where a compiler has put the module's own default export.
  if (typeof all.default !== 'function') exported.default = Object(all.default).default
  return exported
}

/** Loads the module in a task of its own, which lasts as long as the tasks that the module starts. */
function load(): Promise<NonNullable<typeof loaded>> {
  const task = new OwnedNode(module, undefined, eventLoopScheduler, {
    onError: report,
    onChildError: report,
  })
  return new Promise((resolve) =>
    task.start(() =>
      importModule(module).then(
        (all) => resolve({ exported: exportsOf(all) }),
        (error: unknown) => resolve({ error: withoutEntry(error) }),
      ),
    ),
  )
}

function invoke(exported: Record<string, unknown>, name: string, args: unknown[] | Error): unknown {
  if (!Array.isArray(args)) throw args
  const fn = exported[name]
  if (typeof fn === 'function') return fn(...args)
  throw new TypeError(`Cannot offload "${name}": ${module} exports no such function`)
}

const hasOutput = (): boolean => process.stdout.writableLength + process.stderr.writableLength > 0

/** A thread's output goes through the main thread, and what has not got there ends with the thread. */
async function flushOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    const canFlush = stream.writableCorked === 0 && !stream.writableEnded
    if (stream.writableLength > 0 && canFlush)
      await new Promise((resolve) => stream.write('', resolve))
  }
}

function replyWith(id: number, result: unknown, quick: boolean): void {
  if (typeof result === 'object' && result !== null && TRANSFER in result) {
    const { value, transferList } = result as unknown as Transfer<unknown>
    port.postMessage([id, 'ok', value, quick] satisfies Reply, transferList)
  } else {
    port.postMessage([id, 'ok', result, quick] satisfies Reply)
  }
}

async function serve(): Promise<void> {
  serving = true
  loaded ??= await load()
  for (let call = next(); call; call = next()) {
    const [id, name, args] = call
    if (Atomics.compareExchange(slots, id % SLOTS, id, STARTED) !== id) {
      port.postMessage([id, 'skipped', undefined, false] satisfies Reply)
      continue
    }
    const began = performance.now()
    try {
      if ('error' in loaded) throw loaded.error
      const { exported } = loaded
      current = { id, task: go(() => invoke(exported, name, args), { name }) }
      const result = await current.task.join()
      if (hasOutput()) await flushOutput()
      replyWith(id, result, performance.now() - began < QUICK_MS)
    } catch (error) {
      await flushOutput()
      const status = 'error' in loaded ? 'unloadable' : 'error'
      port.postMessage([id, status, packError(error), false] satisfies Reply)
    }
    current = undefined
  }
  serving = false
}

async function stop(): Promise<void> {
  const stopped = [...roots].map((task) => task.stop('the thread pool was closed').catch(report))
  await Promise.all(stopped)
  await flushOutput()
  process.exit()
}

function next(): (typeof inbox)[number] | undefined {
  while (inbox.length === 0) {
    try {
      const received = takeMessage<Request>(port)
      if (!received) break
      accept(received.message)
    } catch (error) {
      acceptUnreadable(error)
    }
  }
  return inbox.shift()
}

function accept(request: Request): void {
  if (typeof request === 'object') {
    lastId = request[0]
    inbox.push(request)
  } else if (request === 'stop') {
    void stop()
  } else if (current?.id === request) {
    current.task.cancel()
  }
}

function acceptUnreadable(cause: unknown): void {
  lastId = nextId(lastId)
  inbox.push([lastId, 'a call', unreadable('the arguments of a call on its thread', cause)])
}

port.on('message', (request: Request) => {
  accept(request)
  if (!serving) void serve()
})
port.on('messageerror', (error) => {
  acceptUnreadable(error)
  if (!serving) void serve()
})
