import { inspect } from 'node:util'
import { type CancelledError, toCancelled } from '../errors.js'

interface Cancellable {
  abort(error: CancelledError): void
}

// One listener per signal: EventTarget scans its listeners on every add, and warns at eleven.
const watchers = new WeakMap<AbortSignal, Set<Cancellable>>()

function onAbort(this: AbortSignal): void {
  const error = toCancelled(this.reason)
  for (const target of watchers.get(this) ?? []) target.abort(error)
}

export function abortError(signal: AbortSignal): CancelledError | undefined {
  if (signal.aborted === false) return undefined
  if (signal.aborted === true) return toCancelled(signal.reason)
  throw new TypeError(`signal must be an AbortSignal, got ${inspect(signal, { depth: -1 })}`)
}

export function watchSignal(signal: AbortSignal, target: Cancellable): void {
  const targets = watchers.get(signal)
  if (targets) {
    targets.add(target)
  } else {
    watchers.set(signal, new Set([target]))
    signal.addEventListener('abort', onAbort)
  }
}

export function unwatchSignal(signal: AbortSignal, target: Cancellable): void {
  const targets = watchers.get(signal)
  if (targets?.delete(target) && targets.size === 0) {
    watchers.delete(signal)
    signal.removeEventListener('abort', onAbort)
  }
}
