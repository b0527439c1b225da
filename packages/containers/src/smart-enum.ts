import { inspect } from 'node:util'
import { checkInteger, refuse, summary } from '@x/internal'
import { isIterable } from './check.js'
import { TwoWayMap } from './two-way-map.js'

/** Names with integer codes. Iterating gives `[name, code]` in declared order. */
export interface SmartEnum<M extends Record<string, number>>
  extends Iterable<[name: keyof M & string, code: M[keyof M]]> {
  /** The members: `Colour.codes.red`. They stand apart so that any name can be one. */
  readonly codes: Readonly<M>
  /** The names, in declared order. */
  readonly names: readonly (keyof M & string)[]
  /** The number of members. */
  readonly length: number
  /** The lowest code. */
  readonly min: M[keyof M]
  /** The highest code. */
  readonly max: M[keyof M]
  /** The code of a name, or nothing for a name that it lacks. */
  codeOf<N extends keyof M>(name: N): M[N]
  /** The code of a name, or nothing for a name that it lacks. */
  codeOf(name: string): M[keyof M] | undefined
  /** The name of a code, or nothing for a code that it lacks. */
  nameOf(code: M[keyof M]): keyof M & string
  /** The name of a code, or nothing for a code that it lacks. */
  nameOf(code: number): (keyof M & string) | undefined
  /** Whether a member has this code. It narrows the type. */
  isCode(value: unknown): value is M[keyof M]
  /** Whether a member has this name. It narrows the type. */
  isName(value: unknown): value is keyof M & string
  /** The place of a name or a code in the declaration, or -1. */
  indexOf(member: string | number): number
}

/** Names mapped to their places: `['a', 'b']` gives `{ a: 0, b: 1 }`. */
export type Numbered<N extends readonly string[]> = number extends N['length']
  ? Record<N[number], number>
  : {
      [I in keyof N & `${number}` as N[I] & string]: I extends `${infer C extends number}`
        ? C
        : never
    }

/**
 * An enum of names that are numbered from 0.
 *
 * @example
 * ```ts
 * import { smartEnum } from '@x/containers'
 *
 * const Status = smartEnum({ ok: 200, missing: 404 })
 * console.log(Status.codes.ok, Status.nameOf(404)) // => 200 missing
 * ```
 */
export function smartEnum<const N extends readonly string[]>(
  names: N,
): SmartEnum<Numbered<N> extends infer M extends Record<string, number> ? M : never>
/** An enum of names with the given codes. */
export function smartEnum<const M extends Record<string, number>>(members: M): SmartEnum<M>
/** An enum with the members of a numeric TypeScript enum. */
export function smartEnum<E extends Record<keyof E & string, number> & Record<number, string>>(
  members: E,
): SmartEnum<{ [N in keyof E & string]: E[N] }>
export function smartEnum(members: readonly string[] | Record<string, number>): unknown {
  const map = new TwoWayMap(entriesOf(members))
  if (map.size === 0) throw new RangeError('An enum must have a member, got none')
  const names = Object.freeze([...map.keys()])
  const codes = [...map.values()]
  return Object.freeze({
    codes: Object.freeze(Object.setPrototypeOf(Object.fromEntries(map), null)),
    names,
    length: map.size,
    min: codes.reduce((a, b) => Math.min(a, b)),
    max: codes.reduce((a, b) => Math.max(a, b)),
    codeOf: (name: string) => map.get(name),
    nameOf: (code: number) => map.keyOf(code),
    isCode: (value: number) => map.hasValue(value),
    isName: (value: string) => map.has(value),
    indexOf: (member: string | number) =>
      typeof member === 'string' ? names.indexOf(member) : codes.indexOf(member),
    [Symbol.iterator]: () => map[Symbol.iterator](),
    [inspect.custom]: () => summary('SmartEnum', Object.fromEntries(map)),
  })
}

function entriesOf(members: readonly string[] | Record<string, number>): [string, number][] {
  if (Array.isArray(members)) {
    return Array.from(members, (name, code) => [
      typeof name === 'string' ? name : refuse('A name', 'a string', name),
      code,
    ])
  }
  if (typeof members !== 'object' || !members) refuse('members', 'an array or an object', members)
  const entries = Object.entries(members).filter(([key, value]) => !isReverse(members, key, value))
  if (entries.length === 0 && isIterable(members)) {
    refuse('members', 'an array or a plain object', members)
  }
  return entries.map(([name, code]) => {
    if (/^(0|[1-9]\d*)$/.test(name)) {
      throw new TypeError(
        `Cannot use "${name}" as a name: it must be more than digits, since an object lists such ` +
          `keys first and their order is lost. Add a letter, as in "n${name}"`,
      )
    }
    const limit = Number.MAX_SAFE_INTEGER
    return [name, checkInteger(`The code of "${name}"`, code, -limit, limit)]
  })
}

/** TypeScript compiles the member `Ok = 200` to both `Ok: 200` and `200: 'Ok'`. */
function isReverse(members: object, key: string, value: unknown): boolean {
  if (typeof value !== 'string') return false
  const code: unknown = Reflect.get(members, value)
  return typeof code === 'number' && String(code) === key
}
