// What the built-in codecs of single values read. With that, a union or an enum can tell when it is
// made that a tag or a code could never be matched, and it runs none of the user's code to find out.
import type { Codec, SomeCodec } from './codec.js'

export type ValueType = 'string' | 'number' | 'bigint' | 'boolean'

export const valueTypes = new WeakMap<SomeCodec, ValueType>()

/** Notes the type of the codec's values, if it is known, and gives the codec back. */
export function typed<C extends SomeCodec>(type: ValueType | undefined, codec: C): C {
  if (type) valueTypes.set(codec, type)
  return codec
}

/** Whether a codec of `valueTypes` can write the value, and reads the same back. */
export function holds(codec: SomeCodec, value: unknown): boolean {
  const { encode, decode } = codec as Codec<unknown>
  try {
    const back = decode(encode(value))
    return back === value || Object.is(back, value)
  } catch {
    return false
  }
}
