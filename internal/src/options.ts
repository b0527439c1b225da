// No option is ignored in silence. A key that a call does not know gives a warning, and never an
// error, since programs that work pass such keys.
import { adviceFor } from './option-advice.js'
import { type AnyTable, type OptionTable, SIGNAL_ONLY } from './option-table.js'
import { show } from './summary.js'
import { isFirstWarning } from './warn.js'

/** Marks options that a call has checked, so that the calls which it makes do not warn again. */
const CHECKED = /* @__PURE__ */ Symbol.for('@x/internal/checked')

/** Keys that travel from call to call in one object. `closing` is how a conduit gives grace. */
function travels(key: string): boolean {
  return key === 'signal' || key === 'name' || key === 'closing'
}

/**
 * Warns of each key of `options` that is not in `table`, once in a process for each call and key.
 *
 * @param call The function as its users know it, such as `retry` or `TaskPool.schedule`.
 */
export function checkKeys<T>(
  call: string,
  options: T | undefined,
  table: OptionTable<NoInfer<T>>,
): void {
  if (options !== undefined && !hasOnly(options, table)) warnOfKeys(call, options, table)
}

/** For a call whose only option is `signal`. Gives the options to hand on to other calls. */
export function checkWait<T>(call: string, options: T): T {
  if (options === undefined || hasOnly(options, SIGNAL_ONLY)) return options
  warnOfKeys(call, options, SIGNAL_ONLY)
  return handOn(options)
}

/** The same options, for a call that has checked them and hands them to one that knows fewer. */
export function handOn<T>(options: T): T {
  if (!isOptions(options) || CHECKED in options || hasOnly(options, SIGNAL_ONLY)) return options
  // A copy would lose what an instance of a class inherits, so such an object goes on as it is.
  if (!isPlain(options)) return options
  return { ...options, [CHECKED]: true }
}

function hasOnly(options: unknown, { known }: AnyTable): boolean {
  if (typeof options !== 'object') return false
  for (const key in options) if (!travels(key) && known[key] !== true) return false
  return true
}

/** Also of another realm, whose `Object.prototype` is not ours. */
function isPlain(object: object): boolean {
  const prototype = Object.getPrototypeOf(object)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

function isOptions(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  return !Array.isArray(value) && !ArrayBuffer.isView(value) && !(value instanceof AbortSignal)
}

function warnOfKeys(call: string, options: unknown, table: AnyTable): void {
  if (!isOptions(options)) {
    const example = options instanceof AbortSignal ? '{ signal }' : exampleOf(table)
    warn(call, `${call} takes an object of options, such as ${example}, got ${show(options)}.`)
    return
  }
  if (CHECKED in options) return
  for (const key of Object.keys(options)) {
    if (travels(key) || table.known[key] === true || options[key] === undefined) continue
    const advice = adviceFor(key, table)
    if (advice) warn(`${call} ${key}`, `${call} has no option ${JSON.stringify(key)}. ${advice}`)
  }
}

function exampleOf({ known }: AnyTable): string {
  return `{ ${Object.keys(known).slice(0, 3).join(', ')} }`
}

function warn(id: string, message: string): void {
  if (isFirstWarning(id)) process.emitWarning(message, { code: 'X_UNKNOWN_OPTION' })
}
