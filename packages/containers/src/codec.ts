import { Buffer } from 'node:buffer'
import { deserialize, serialize } from 'node:v8'
import { isBytes, refuse } from '@x/internal'

/** Turns values into bytes and back, for a queue or a channel. */
export interface MessageCodec<T> {
  /** The result need only stay valid until the next call. */
  encode(value: T): Uint8Array
  /** Gets bytes of its own, which the value may keep. */
  decode(bytes: Uint8Array): T
}

/**
 * A deep copy through `node:v8`: nested objects, arrays, maps, dates, bigint and typed arrays.
 * It refuses functions and symbols, and an instance of a class comes back as a plain object.
 * Only the same runtime and version is sure to read its bytes, so store data with `jsonCodec`.
 *
 * @example
 * ```ts
 * import { valueCodec } from '@x/containers'
 *
 * const codec = valueCodec<Map<string, number>>()
 * console.log(codec.decode(codec.encode(new Map([['a', 1]]))).get('a')) // => 1
 * ```
 */
export function valueCodec<T = unknown>(): MessageCodec<T> {
  return {
    encode(value) {
      try {
        return serialize(value)
      } catch (cause) {
        throw new TypeError(`Cannot encode the value: ${(cause as Error).message}`, { cause })
      }
    },
    decode(bytes) {
      try {
        return deserialize(bytes)
      } catch (cause) {
        const hint = 'Another codec, runtime or version of Node may have written it'
        throw undecodable(bytes, `${(cause as Error).message.replace(/\.$/, '')}. ${hint}`, cause)
      }
    },
  }
}

/**
 * Values as JSON in UTF-8, which every runtime and language can read. The rules of `JSON.stringify`
 * apply: a `Date` comes back as a string, a `Map` as `{}`, and a bigint is refused.
 *
 * @example
 * ```ts
 * import { jsonCodec } from '@x/containers'
 *
 * const codec = jsonCodec<{ id: number }>()
 * console.log(codec.decode(codec.encode({ id: 7 }))) // => { id: 7 }
 * ```
 */
export function jsonCodec<T = unknown>(): MessageCodec<T> {
  const decoder = new TextDecoder('utf-8', { fatal: true })
  return {
    encode(value) {
      let text: string | undefined
      try {
        text = JSON.stringify(value)
      } catch (cause) {
        throw new TypeError(`Cannot encode the value: ${(cause as Error).message}`, { cause })
      }
      return text === undefined ? refuse('A message', 'a JSON value', value) : Buffer.from(text)
    },
    decode(bytes) {
      try {
        return JSON.parse(decoder.decode(bytes))
      } catch (cause) {
        throw undecodable(bytes, `it is not JSON (${(cause as Error).message})`, cause)
      }
    },
  }
}

function undecodable(bytes: Uint8Array, why: string, cause: unknown): Error {
  const length = bytes?.byteLength ?? refuse('A message', 'a Uint8Array', bytes)
  return new Error(`Cannot decode a value of ${length} bytes: ${why}`, { cause })
}

/**
 * Bytes as they are.
 *
 * @example
 * ```ts
 * import { bytesCodec, NotifyingQueue } from '@x/containers'
 *
 * const queue = new NotifyingQueue(1024, { codec: bytesCodec })
 * queue.push(Uint8Array.of(7))
 * console.log(queue.usedSpace) // => 5
 * ```
 */
export const bytesCodec: MessageCodec<Uint8Array> = {
  encode: (value) =>
    isBytes(value) ? value : refuse('Without a codec, a message', 'a Uint8Array', value),
  decode: (bytes) => bytes,
}
