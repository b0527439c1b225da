// The entry point of a pool thread. It runs one call at a time, each as a task.
import { performance } from 'node:perf_hooks'
import { receiveMessageOnPort, workerData } from 'node:worker_threads'
import { go } from '../tasks/go.js'
import type { Task } from '../tasks/task.js'
import { packError } from './error-transport.js'
import {
  type Call,
  type Reply,
  type Request,
  SLOTS,
  STARTED,
  type ThreadData,
  TRANSFER,
  type Transfer,
} from './protocol.js'

const QUICK_MS = 0.5

const { module, port, slots } = workerData as ThreadData
const inbox: Call[] = []
let exported: Record<string, unknown> | undefined
let current: { id: number; task: Task } | undefined
let serving = false

function invoke(name: string, args: unknown[]): unknown {
  if (!exported) {
    return import(module).then((loaded) => {
      // Node cannot always tell the named exports of CommonJS, but has them all under `default`.
      exported = Object.assign(Object.create(null), loaded.default, loaded)
      return invoke(name, args)
    })
  }
  const fn = exported[name]
  if (typeof fn === 'function') return fn(...args)
  throw new TypeError(`Cannot offload "${name}": ${module} exports no such function`)
}

async function serve(): Promise<void> {
  serving = true
  for (let call = next(); call; call = next()) {
    const [id, name, args] = call
    if (Atomics.compareExchange(slots, id % SLOTS, id, STARTED) !== id) {
      port.postMessage(['skipped', undefined, false] satisfies Reply)
      continue
    }
    const began = performance.now()
    try {
      current = { id, task: go(() => invoke(name, args), { name }) }
      const result = await current.task.join()
      const quick = performance.now() - began < QUICK_MS
      if (typeof result === 'object' && result !== null && TRANSFER in result) {
        const { value, transferList } = result as unknown as Transfer<unknown>
        port.postMessage(['ok', value, quick] satisfies Reply, transferList)
      } else {
        port.postMessage(['ok', result, quick] satisfies Reply)
      }
    } catch (error) {
      port.postMessage(['error', packError(error), false] satisfies Reply)
    }
    current = undefined
  }
  serving = false
}

/** Takes messages straight off the port, which saves an event for each. */
function next(): Call | undefined {
  while (inbox.length === 0) {
    const received = receiveMessageOnPort(port)
    if (!received) break
    accept(received.message)
  }
  return inbox.shift()
}

function accept(request: Request): void {
  if (typeof request !== 'number') inbox.push(request)
  else if (current?.id === request) current.task.cancel()
}

port.on('message', (request: Request) => {
  accept(request)
  if (!serving) void serve()
})
