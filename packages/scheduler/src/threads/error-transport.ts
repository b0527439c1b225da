// Structured cloning keeps an error's message and stack, but neither a custom name nor its fields.
import { inspect, types } from 'node:util'

type Packed =
  | { value: unknown }
  | { list: Packed[] }
  | { kind: string; name: string; fields: [key: string, enumerable: boolean, value: Packed][] }

const KINDS = [TypeError, RangeError, SyntaxError, ReferenceError, URIError, AggregateError]
/** Also ends a cycle of causes. */
const DEEPEST = 8

function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

export function packError(value: unknown, depth = 0): Packed {
  if (depth < DEEPEST && Array.isArray(value) && value.some(isError)) {
    return { list: value.map((item) => packError(item, depth + 1)) }
  }
  if (depth < DEEPEST && isError(value)) {
    const keys = new Set(['message', 'stack', ...Object.getOwnPropertyNames(value)])
    if ('code' in value) keys.add('code')
    keys.delete('name')
    return {
      kind: KINDS.find((kind) => value instanceof kind)?.name ?? 'Error',
      name: value.name,
      fields: [...keys].map((key) => [
        key,
        Object.prototype.propertyIsEnumerable.call(value, key),
        packError(Reflect.get(value, key), depth + 1),
      ]),
    }
  }
  try {
    return { value: structuredClone(value) }
  } catch {
    return { value: inspect(value) }
  }
}

export function unpackError(data: unknown): unknown {
  const packed = data as Packed
  if ('value' in packed) return packed.value
  if ('list' in packed) return packed.list.map(unpackError)
  const error = new Error()
  const kind = KINDS.find(({ name }) => name === packed.kind)
  if (kind) Object.setPrototypeOf(error, kind.prototype)
  if (error.name !== packed.name) error.name = packed.name
  for (const [key, enumerable, field] of packed.fields) {
    const value = unpackError(field)
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true })
  }
  return error
}
