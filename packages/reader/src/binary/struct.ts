import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, checkTable, define, type SomeCodec } from './codec.js'
import { refuse } from './ranges.js'
import type { Reader } from './reader.js'
import { HELPERS } from './shortcuts.js'
import { type Fields, readingCode, writingCode } from './struct-code.js'
import type { Writer } from './writer.js'

type Struct = Record<string, never>

interface Access {
  read(reader: Reader): Struct
  write(writer: Writer, record: Struct): void
}

function inField(error: unknown, key: string): unknown {
  if (error instanceof TypeError || error instanceof RangeError)
    error.message += `, in field "${key}"`
  return error
}

function checkRecord(record: unknown): void {
  if (typeof record !== 'object' || !record) refuse('struct', 'struct', 'an object', record)
}

/** V8 gives even an empty object room for four fields. */
const weightOf = ({ length }: Fields): number => WEIGHTS.object + (length || 4)

function interpreted(fields: Fields): Access {
  return {
    read(reader) {
      reader.budget.spend(weightOf(fields))
      return Object.fromEntries(fields.map(([key, codec]) => [key, codec.read(reader) as never]))
    },
    write(writer, record) {
      checkRecord(record)
      for (const [key, codec] of fields) {
        try {
          codec.write(writer, record[key] as never)
        } catch (error) {
          throw inField(error, key)
        }
      }
    },
  }
}

/** The same as straight code, which V8 can optimise for each struct. */
function compiled(fields: Fields): Access {
  const scope = {
    ...HELPERS,
    checkRecord,
    inField,
    ...Object.fromEntries(fields.map(([, codec], i) => [`codec${i}`, codec])),
  }
  const source = `return {
    read(reader) { reader.budget.spend(${weightOf(fields)}); ${readingCode(fields)} },
    write(writer, record) { checkRecord(record); ${writingCode(fields)} },
  }`
  return new Function(...Object.keys(scope), source)(...Object.values(scope))
}

export function struct(shape: Record<string, SomeCodec>): Codec<Struct> {
  const fields = Object.entries(checkTable('The fields', shape))
  for (const [key, codec] of fields) {
    // Objects list keys of digits first, which would change the layout.
    if (/^(\d+|__proto__)$/.test(key)) throw new RangeError(`A field must not be named "${key}"`)
    checkCodec(`Field "${key}"`, codec)
  }
  let access: Access
  try {
    access = compiled(fields)
  } catch (error) {
    // Node runs with --disallow-code-generation-from-strings.
    if (!(error instanceof EvalError)) throw error
    access = interpreted(fields)
  }
  return define<Struct>(access, function* () {
    for (const [, codec] of fields) yield codec
  })
}
