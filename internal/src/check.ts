// Checks of arguments. Each throws a `TypeError` for a value of the wrong type and a `RangeError` for
// one out of range, and gives a good value back. Errors are made apart from the checks, which V8
// inlines only while they are short.
import { types } from 'node:util'
import { show } from './summary.js'
import { warnOnce } from './warn.js'

export function refuse(name: string, expected: string, value: unknown): never {
  throw new TypeError(`${name} must be ${expected}, got ${show(value)}`)
}

function refuseNumber(name: string, expected: string, value: unknown): never {
  if (typeof value !== 'number') refuse(name, expected, value)
  throw new RangeError(`${name} must be ${expected}, got ${show(value)}`)
}

function refuseInteger(name: string, value: unknown, min: number, max: number): never {
  if (max < Infinity) refuseNumber(name, `an integer from ${min} to ${max}`, value)
  refuseNumber(name, min > -Infinity ? `an integer of at least ${min}` : 'an integer', value)
}

/** A whole number from `min` to `max`, which a double holds exactly. */
export function checkInteger(name: string, value: number, min = 0, max = Infinity): number {
  if (Number.isSafeInteger(value) && value >= min && value <= max) return value
  return refuseInteger(name, value, min, max)
}

/** A whole number of at least `min`. `Infinity` lifts a limit, so it passes. */
export function checkCount(name: string, value: number, min = 0): number {
  if (value >= min && (Number.isInteger(value) || value === Infinity)) return value
  return refuseInteger(name, value, min, Infinity)
}

export function checkDuration(name: string, value: number): number {
  if (typeof value === 'number' && value >= 0) return value
  return refuseNumber(name, '0 or more milliseconds', value)
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') refuse(name, 'a function', value)
}

/** Whether it was declared `async`. Another function may give a promise too. */
export function isAsyncFunction(value: unknown): boolean {
  return (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction'
}

/** Also true of bytes from another realm, as test runners make them, which `instanceof` misses. */
export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || (ArrayBuffer.isView(value) && types.isUint8Array(value))
}

/** Whether it is a `SharedArrayBuffer`, of any realm. */
export function isSharedMemory(value: unknown): value is SharedArrayBuffer {
  return types.isSharedArrayBuffer(value)
}

export function checkBytes(name: string, value: Uint8Array): Uint8Array {
  return isBytes(value) ? value : refuse(name, 'a Uint8Array', value)
}

/** Throws the reason of a signal that has aborted. */
export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined || signal === null) return
  if (typeof signal.throwIfAborted !== 'function') refuse('signal', 'an AbortSignal', signal)
  signal.throwIfAborted()
}

type Members = Record<string, unknown>

/** The `read` or `write` of these moves bytes, but gives no count. So it must never be called. */
const NOT_COUNTING = /^(FileHandle|(Readable|Writable)Stream(Default|BYOB)(Reader|Writer))$/

function refuseIfForeign(name: string, value: Members, method: 'read' | 'write'): void {
  const isNodeStream = typeof value.on === 'function' && typeof value.pipe === 'function'
  const isForeign = isNodeStream
    ? !isAsyncFunction(value[method])
    : NOT_COUNTING.test(value.constructor?.name)
  if (isForeign) refuseEnd(name, method, value)
}

function refuseEnd(name: string, method: 'read' | 'write', value: unknown): never {
  throw new TypeError(
    `${name} must have a ${method} method that gives a count of bytes, got ${show(value)}. ` +
      'Adapt a stream or open a file with @x/conduit',
  )
}

export function checkSource(source: unknown): void {
  const value = source as Members | undefined
  if (typeof value?.read !== 'function') refuseEnd('The source', 'read', value)
  if (value.pipe || value.fd || value.releaseLock) refuseIfForeign('The source', value, 'read')
}

export function checkSink(sink: unknown): void {
  const value = sink as Members | undefined
  if (typeof value?.write !== 'function') refuseEnd('The sink', 'write', value)
  if (value.pipe || value.fd || value.releaseLock) refuseIfForeign('The sink', value, 'write')
}

/** Says that a call drops an argument. It cannot throw, since programs that work pass such. */
export function warnOfIgnored(call: string, advice: string): void {
  warnOnce('X_IGNORED_ARGUMENT', `${call} ignores an argument that it was given. ${advice}`)
}

/** Whether these are the arguments with which a collection's `forEach` calls back. */
export function isFromForEach(item: unknown, key: unknown, collection: unknown): boolean {
  if (types.isSet(collection) || types.isMap(collection)) return true
  return typeof key === 'number' && Object.is((collection as unknown[] | undefined)?.[key], item)
}

export function checkChoice<T>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value
  throw new RangeError(`${name} must be ${choices.map(show).join(' or ')}, got ${show(value)}`)
}

/** Refuses a bare value, such as a number, where an object of options belongs. */
export function checkOptions(options: unknown, example: string): void {
  if (options === undefined || typeof options === 'object') return
  throw new TypeError(`The options must be an object, such as ${example}, got ${options}`)
}
