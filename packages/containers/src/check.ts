import { checkInteger, isFromForEach, warnOfIgnored } from '@x/internal'

/** The length of something that is kept in one array. */
export function checkLength(name: string, value: number, min: number): number {
  return checkInteger(name, value, min, 2 ** 32 - 1)
}

/** Whether `value[0]` and so on are its items. A queue has a `length`, but no such indices. */
export function hasIndices(value: unknown): value is ArrayLike<unknown> {
  if (typeof value === 'string' || Array.isArray(value)) return true
  if (typeof value !== 'object' || value === null) return false
  if (!Number.isInteger((value as ArrayLike<unknown>).length)) return false
  return 0 in value || !isIterable(value) || ArrayBuffer.isView(value)
}

export function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof (value as Iterable<unknown> | undefined)?.[Symbol.iterator] === 'function'
}

/** For a `push` that was given several items, as that of an array takes them. */
export function warnOfMoreItems(
  kind: string,
  item: unknown,
  second: unknown,
  third: unknown,
): void {
  if (isFromForEach(item, second, third)) return
  warnOfIgnored(`${kind}.push`, 'It adds only the first, so call it once for each item.')
}
