import { show, warnOnce } from '@x/internal'
import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, checkTable, define, type Halves, type SomeCodec } from './codec.js'
import { refuse } from './ranges.js'
import type { Readable, Reader } from './reader.js'
import { holds, type ValueType, valueTypes } from './value-types.js'

type Tagged = { tag: unknown; code?: unknown; value: unknown }

/** The keys of an object are strings, so any other simple tag names its variant by its text. */
function keyOf(tag: unknown): unknown {
  const type = typeof tag
  return type === 'number' || type === 'bigint' || type === 'boolean' ? String(tag) : tag
}

/** The tag of this type that a key stands for, or else the key itself. */
function tagOf(key: string, type: ValueType): unknown {
  let tag: unknown = key
  if (type === 'number') tag = Number(key)
  if (type === 'bigint' && /^-?\d+$/.test(key)) tag = BigInt(key)
  if (type === 'boolean') tag = key === 'true'
  return String(tag) === key ? tag : key
}

/** A variant that no tag selects would leave its records to the fallback. */
function checkKeysMatch(tag: SomeCodec, type: ValueType, keys: Iterable<string>): void {
  for (const key of keys) {
    if (holds(tag, tagOf(key, type))) continue
    const fault = `can never match the variant ${show(key)}: the codec of the tag cannot read that`
    if (type !== 'string')
      throw new RangeError(`A union ${fault}. Key each variant by its ${type}, or use an enum`)
    // Several unions may share one table of variants, and each work with a part of it.
    warnOnce('X_NEVER_MATCHED', `codecs.union ${fault}`)
  }
}

export function union(
  tag: Halves<unknown>,
  variants: Record<string, SomeCodec>,
  otherwise?: SomeCodec,
): Codec<Tagged> {
  checkCodec('The tag', tag)
  const entries = Object.entries(checkTable('The variants', variants))
  const codecs = new Map<unknown, SomeCodec>(entries)
  for (const [name, codec] of entries) checkCodec(`Variant "${name}"`, codec)
  if (otherwise !== undefined) checkCodec('The codec for other tags', otherwise)
  if (otherwise && codecs.has('other'))
    throw new RangeError('A variant must not be named "other" beside a codec for other tags')
  const type = valueTypes.get(tag)
  if (type) checkKeysMatch(tag, type, Object.keys(variants))

  const head: Readable<unknown> = {
    read(reader: Reader) {
      const start = reader.offset
      const name = tag.read(reader)
      if (codecs.has(keyOf(name))) return name
      if (typeof name === 'object' && name !== null && codecs.size > 0) {
        throw new TypeError(
          `The tag of a union must be a string or a number, got ${show(name)}. For letters, use fixedString`,
        )
      }
      if (otherwise) return name
      const shown = typeof name === 'string' ? JSON.stringify(name) : show(name)
      return reader.refuse('a union', reader.offset - start, `no variant has the tag ${shown}`)
    },
  }

  function checkOther(code: unknown): unknown {
    if (codecs.has(code)) refuse('another tag', 'string', 'none of the variants', code)
    if (codecs.has(keyOf(code))) {
      warnOnce(
        'X_KNOWN_TAG',
        `A union wrote the code ${show(code)} as "other", but reads it as a variant. Give it as the tag`,
      )
    }
    return code
  }

  return define<Tagged>(
    {
      read(reader) {
        const name = head.read(reader)
        const codec = codecs.get(keyOf(name))
        reader.budget.spend(WEIGHTS.object + 3)
        if (codec) return { tag: name, value: codec.read(reader) }
        return { tag: 'other', code: name, value: otherwise?.read(reader) }
      },
      write(writer, tagged) {
        const isOther = otherwise !== undefined && tagged?.tag === 'other'
        const key = keyOf(tagged?.tag) as string
        const codec = isOther ? otherwise : codecs.get(key)
        if (!codec)
          refuse('a tag', type ?? 'string', `one of ${[...codecs.keys()].join(', ')}`, tagged?.tag)
        if (isOther) tag.write(writer, checkOther(tagged.code))
        else tag.write(writer, type && typeof tagged.tag !== type ? tagOf(key, type) : tagged.tag)
        codec.write(writer, tagged.value as never)
      },
    },
    function* () {
      yield codecs.get(keyOf(yield head)) ?? (otherwise as SomeCodec)
    },
  )
}
