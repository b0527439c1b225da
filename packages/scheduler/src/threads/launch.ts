import { type ResourceLimits, Worker } from 'node:worker_threads'
import type { ThreadData } from './protocol.js'

/**
 * worker.ts with all that it imports, as CommonJS. The build fills it in. It travels as text, so
 * that no bundler has a second file to find.
 */
declare const THREAD_PROGRAM: string

/**
 * The entry of a thread is a module, since Node runs `--import` preloads for no other kind. It is a
 * short one, since its whole URL shows in stack traces.
 */
const ENTRY =
  'data:text/javascript,import{runInThisContext as run}from"node:vm";import{workerData as w}from"node:worker_threads";run(...w.program)(process.getBuiltinModule,u=>import(u))'

export function launch(data: ThreadData, resourceLimits: ResourceLimits | undefined): Worker {
  const program = [`(require, importModule) => {${THREAD_PROGRAM}}`, '@x/scheduler/thread-worker']
  return new Worker(new URL(ENTRY), {
    workerData: { ...data, program },
    transferList: [data.port, data.errors],
    resourceLimits,
  })
}
