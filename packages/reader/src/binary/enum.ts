import { show, warnOnce } from '@x/internal'
import { type Codec, checkTable, define } from './codec.js'
import { refuse } from './ranges.js'
import { holds, typed, valueTypes } from './value-types.js'

type Members<N extends string> = readonly N[] | Readonly<Record<N, number>>

/** Each name with its code, which has the type that `code` reads. */
function entriesOf<N extends string>(members: Members<N>, code: Codec<number>): [N, number][] {
  const type = valueTypes.get(code)
  let entries: [string, unknown][] = Array.isArray(members)
    ? members.map((name, i) => [name, i])
    : Object.entries(checkTable('The members', members))
  if (type === 'number' || type === 'bigint') {
    // An enum of TypeScript also maps each code back to its name.
    const table = members as Record<string, unknown>
    entries = entries.filter(
      ([key, name]) => typeof name !== 'string' || table[name] !== Number(key),
    )
  }
  if (type === 'bigint')
    entries = entries.map(([name, n]) => [name, Number.isSafeInteger(n) ? BigInt(n as number) : n])
  return entries as [N, number][]
}

export function enumeration<N extends string>(members: Members<N>, code: Codec<number>): Codec<N> {
  const entries = entriesOf(members, code)
  const codes = new Map(entries)
  const names = new Map(entries.map(([name, number]) => [number, name]))
  if (Math.min(codes.size, names.size) < entries.length)
    throw new RangeError('An enum must not repeat a name or a code')
  // The other members work, so one whose code does not fit is refused only when it is written.
  const unfit = new Set(
    valueTypes.has(code) ? [...codes.keys()].filter((name) => !holds(code, codes.get(name))) : [],
  )
  const [firstUnfit] = unfit
  const unfitness = (name: N): string =>
    `the enum's codec cannot hold its code ${show(codes.get(name))}`
  if (firstUnfit !== undefined) {
    warnOnce(
      'X_NEVER_MATCHED',
      `codecs.enum can never read ${show(firstUnfit)}: ${unfitness(firstUnfit)}`,
    )
  }
  const codec = define<N>({
    read(reader) {
      const start = reader.offset
      const number = code.read(reader)
      return (
        names.get(number) ??
        reader.refuse('an enum', reader.offset - start, `no member has the code ${number}`)
      )
    },
    write(writer, name) {
      const number =
        codes.get(name) ?? refuse('enum', 'string', `one of ${[...codes.keys()].join(', ')}`, name)
      // The codec's own refusal comes first, since it names the range.
      code.write(writer, number)
      if (unfit.size > 0 && unfit.has(name))
        throw new RangeError(`Cannot write ${show(name)} as enum: ${unfitness(name)}`)
    },
  })
  const isOfStrings = valueTypes.has(code) && entries.every(([name]) => typeof name === 'string')
  return typed(isOfStrings ? 'string' : undefined, codec)
}
