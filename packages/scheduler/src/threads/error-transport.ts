// Structured cloning keeps an error's message and stack, but neither a custom name nor its fields.
// It also refuses a whole object for one function within it. So an error travels as a flat list of
// parts that refer to each other by index, and only a part that cannot be cloned becomes text.
import { inspect, types } from 'node:util'

type Field = [key: string, enumerable: boolean, part: number]

type Part =
  | { type: 'value'; value: unknown }
  | { type: 'error'; kind: string; name: string; fields: Field[] }
  | { type: 'object'; fields: Field[] }
  | { type: 'array'; length: number; fields: Field[] }
  | { type: 'map'; entries: [key: number, value: number][] }
  | { type: 'set'; items: number[] }

const KINDS = [TypeError, RangeError, SyntaxError, ReferenceError, URIError, AggregateError]
/** The most objects that are taken apart, nearest first. Getters can make new ones without end. */
const MOST_OBJECTS = 100_000

function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

function clone(value: unknown): Part | undefined {
  try {
    return { type: 'value', value: structuredClone(value) }
  } catch {
    return undefined
  }
}

function asText(value: unknown): Part {
  try {
    return { type: 'value', value: inspect(value, { depth: 0 }) }
  } catch {
    return { type: 'value', value: '[unreadable]' }
  }
}

/** Whether `value` is made of other values, unlike a date, a buffer or a handle of the system. */
function hasParts(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false
  if (types.isDate(value) || types.isRegExp(value) || types.isBoxedPrimitive(value)) return false
  return isError(value) || types.isMap(value) || types.isSet(value) || Object.keys(value).length > 0
}

function read(object: object, key: string): unknown {
  try {
    return Reflect.get(object, key)
  } catch {
    return '[unreadable]'
  }
}

class Packer {
  /** The values in the order of their parts. `tryWhole` is unset within what could not be cloned. */
  readonly #queue: { value: unknown; tryWhole: boolean }[] = []
  readonly #indexes = new Map<unknown, number>()
  #objects = 0

  pack(root: unknown): Part[] {
    const parts: Part[] = []
    this.#refer(root, true)
    // The queue grows while this runs.
    for (const { value, tryWhole } of this.#queue) {
      try {
        parts.push(this.#part(value, tryWhole))
      } catch {
        parts.push(asText(value))
      }
    }
    return parts
  }

  #refer(value: unknown, tryWhole = false): number {
    const known = this.#indexes.get(value)
    if (known !== undefined) return known
    if (Object(value) === value) this.#indexes.set(value, this.#queue.length)
    return this.#queue.push({ value, tryWhole }) - 1
  }

  #part(value: unknown, tryWhole: boolean): Part {
    if (Object(value) !== value && typeof value !== 'symbol') return { type: 'value', value }
    if (typeof value === 'function') return asText(value)
    const holdsError = isError(value) || (Array.isArray(value) && value.some(isError))
    const whole = tryWhole && !holdsError ? clone(value) : undefined
    if (whole) return whole
    if (!hasParts(value)) return clone(value) ?? asText(value)
    return ++this.#objects > MOST_OBJECTS ? asText(value) : this.#takeApart(value)
  }

  #takeApart(value: object): Part {
    if (isError(value)) {
      const keys = new Set(['message', 'stack', ...Object.getOwnPropertyNames(value)])
      if ('code' in value) keys.add('code')
      keys.delete('name')
      const kind = KINDS.find((kind) => value instanceof kind)?.name ?? 'Error'
      const name = String(read(value, 'name'))
      return { type: 'error', kind, name, fields: this.#fields(value, [...keys]) }
    }
    if (types.isMap(value)) {
      const entries = [...value]
      return { type: 'map', entries: entries.map(([k, v]) => [this.#refer(k), this.#refer(v)]) }
    }
    if (types.isSet(value)) return { type: 'set', items: [...value].map((v) => this.#refer(v)) }
    const fields = this.#fields(value, Object.keys(value))
    if (Array.isArray(value)) return { type: 'array', length: value.length, fields }
    return { type: 'object', fields }
  }

  #fields(object: object, keys: string[]): Field[] {
    return keys.map((key) => [
      key,
      Object.prototype.propertyIsEnumerable.call(object, key),
      this.#refer(read(object, key), isError(object)),
    ])
  }
}

/** Gives what `unpackError` takes, in a form that can always be posted. */
export function packError(error: unknown): unknown {
  return new Packer().pack(error)
}

/** The value of a part, as yet without the values that it holds. */
function shellOf(part: Part): unknown {
  if (part.type === 'value') return part.value
  if (part.type === 'object') return {}
  if (part.type === 'array') return new Array(part.length)
  if (part.type === 'map') return new Map()
  if (part.type === 'set') return new Set()
  const error = new Error()
  const kind = KINDS.find(({ name }) => name === part.kind)
  if (kind) Object.setPrototypeOf(error, kind.prototype)
  if (error.name !== part.name) error.name = part.name
  return error
}

function fill(shell: unknown, part: Part, values: unknown[]): void {
  if (part.type === 'map') {
    const map = shell as Map<unknown, unknown>
    for (const [key, value] of part.entries) map.set(values[key], values[value])
  } else if (part.type === 'set') {
    for (const item of part.items) (shell as Set<unknown>).add(values[item])
  } else if (part.type !== 'value') {
    for (const [key, enumerable, index] of part.fields) {
      const value = values[index]
      Object.defineProperty(shell, key, { value, enumerable, writable: true, configurable: true })
    }
  }
}

export function unpackError(data: unknown): unknown {
  const parts = data as Part[]
  const values = parts.map(shellOf)
  for (const [index, part] of parts.entries()) fill(values[index], part, values)
  return values[0]
}
