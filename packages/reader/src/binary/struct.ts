import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, define, type SomeCodec } from './codec.js'
import { plainNumbers } from './plain-numbers.js'
import { refuse } from './ranges.js'
import type { Reader } from './reader.js'
import type { Writer } from './writer.js'

type Fields = [key: string, codec: SomeCodec][]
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

/** V8 gives even an empty object room for four fields. */
const weightOf = ({ length }: Fields): number => WEIGHTS.object + (length || 4)

function interpreted(fields: Fields): Access {
  return {
    read(reader) {
      reader.budget.spend(weightOf(fields))
      return Object.fromEntries(fields.map(([key, codec]) => [key, codec.read(reader) as never]))
    },
    write(writer, record) {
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

/** Statements that put each field in a constant. Plain numbers in a row are consumed together. */
function readingCode(fields: Fields): string {
  const kinds = fields.map(([, codec]) => plainNumbers.get(codec))
  let offset = 0
  const lines = kinds.map((kind, i) => {
    if (!kind) return `const value${i} = codec${i}.read(reader)`
    let start = ''
    if (!kinds[i - 1]) {
      let size = 0
      for (let next = i; kinds[next]; next++) size += kinds[next]?.size ?? 0
      start = `at = reader.buffer.consume(${size}); view = reader.buffer.view;`
      offset = 0
    }
    offset += kind.size
    return `${start} const value${i} = view.${kind.getter}(at + ${offset - kind.size}, reader.little)`
  })
  return `let at, view\n${lines.join('\n')}`
}

/** The same as straight code, in which V8 can inline each field's codec. Keys are quoted as JSON. */
function compiled(fields: Fields): Access {
  const each = (line: (key: string, codec: string) => string): string =>
    fields.map(([key], i) => line(JSON.stringify(key), `codec${i}`)).join('\n')
  const source = `return {
    read(reader) {
      reader.budget.spend(${weightOf(fields)})
      ${readingCode(fields)}
      return { ${fields.map(([key], i) => `${JSON.stringify(key)}: value${i}`).join(', ')} }
    },
    write(writer, record) {
      let key
      try { ${each((key, codec) => `key = ${key}; ${codec}.write(writer, record[${key}]);`)} }
      catch (error) { throw inField(error, key) }
    },
  }`
  const make = new Function('inField', ...fields.map((_, i) => `codec${i}`), source)
  return make(inField, ...fields.map(([, codec]) => codec))
}

export function struct(shape: Record<string, SomeCodec>): Codec<Struct> {
  const fields = Object.entries(shape)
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
  return define<Struct>(
    {
      read: access.read,
      write(writer, record) {
        if (typeof record !== 'object' || !record) refuse('struct', 'struct', 'an object', record)
        access.write(writer, record)
      },
    },
    function* () {
      for (const [, codec] of fields) yield codec
    },
  )
}
