// A driver connects during whichever request comes first, and the connection calls back in that
// request's async context from then on. Code that outlives a cancelled task stays cancelled, so one
// timeout would spoil the connection for all later users. This hook takes such a callback out of the
// task. The task's own promises, timers and file calls are no connections, and stay cancelled.
// Only an async hook can tell the two kinds apart.
import asyncHooks, {
  createHook,
  executionAsyncResource,
  type HookCallbacks,
} from 'node:async_hooks'
import { MessagePort } from 'node:worker_threads'
import { HAS_ASYNC_HOOKS } from '../runtime.js'
import { storage } from './context.js'

/** Node's types of resource that talk to another process or thread, as a hook's `init` names them. */
const CONNECTION_TYPE =
  /^(TCP|PIPE|TLS|UDP|TTY|HTTP|QUIC|JSSTREAM|WRITEWRAP|SHUTDOWNWRAP|PROCESSWRAP|WORKER$|MESSAGEPORT)/

interface Resource {
  /** Of a resource that Node's C++ side owns: its type, as a number. */
  getProviderType?(): number
  /** Of the stand-in that `node:http` makes for a parser or a reused socket: its type. */
  type?: string | number
}

/** The types of connections, as names and as numbers. Set once the hook is on. */
let connectionTypes: Set<unknown> | undefined

/** The hook is turned on after the connection was opened, too late for `init`. So ask the resource. */
function isConnection(resource: Resource): boolean {
  if (resource instanceof MessagePort) return true
  return connectionTypes?.has(resource.getProviderType?.() ?? resource.type) === true
}

function beforeCallback(): void {
  if (storage.getStore()?.outcome !== 'cancelled') return
  if (isConnection(executionAsyncResource())) storage.enterWith(undefined)
}

/** A task has ended as cancelled. Until the first one does, no program pays for the hook. */
export function freeConnections(): void {
  if (connectionTypes !== undefined || !HAS_ASYNC_HOOKS) return
  const types = Object.entries(asyncHooks.asyncWrapProviders)
  connectionTypes = new Set(types.filter(([name]) => CONNECTION_TYPE.test(name)).flat())
  createHook({ before: beforeCallback, trackPromises: false } as HookCallbacks).enable()
}
