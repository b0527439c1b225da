import { deserialize, serialize } from 'node:v8'
import { refuse } from './check.js'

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
    decode: (bytes) => deserialize(bytes),
  }
}

/** Bytes as they are. */
export const bytesCodec: MessageCodec<Uint8Array> = {
  encode: (value) =>
    value instanceof Uint8Array
      ? value
      : refuse('Without a codec, a message', 'a Uint8Array', value),
  decode: (bytes) => bytes,
}
