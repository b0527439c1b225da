import { isBytes, show } from '@x/internal'

/** Finds any of some strings, the longest where several match, the same under any chunking. */
export class Delimiters {
  readonly list: readonly string[]
  /** The length of the longest. */
  readonly longest: number
  /** The end of the match that `find` gave last. */
  end = 0
  readonly #pattern: RegExp

  constructor(list: readonly string[]) {
    this.list = list.toSorted((a, b) => b.length - a.length)
    this.longest = this.list[0]?.length ?? 0
    const escaped = this.list.map((one) => one.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'))
    this.#pattern = new RegExp(escaped.join('|'), 'g')
  }

  /** The start of the next match that more text cannot change, or -1. */
  find(text: string, from: number, atEnd: boolean): number {
    let start: number
    if (this.list.length === 1) {
      start = text.indexOf(this.list[0] as string, from)
      this.end = start + this.longest
      return start
    }
    this.#pattern.lastIndex = from
    start = this.#pattern.exec(text)?.index ?? -1
    this.end = this.#pattern.lastIndex
    const nearEnd = start > text.length - this.longest
    return nearEnd && start >= this.settled(text, from, atEnd) ? -1 : start
  }

  /** Where the text stops being settled, since a delimiter may begin there and go on beyond it. */
  settled(text: string, from: number, atEnd: boolean): number {
    for (
      let at = Math.max(from, text.length - this.longest + 1);
      at < text.length && !atEnd;
      at++
    ) {
      const tail = text.slice(at)
      if (this.list.some((one) => one.length > tail.length && one.startsWith(tail))) return at
    }
    return text.length
  }
}

export function delimiterList<T extends string | Uint8Array>(
  given: T | readonly T[],
  allowBytes = false,
): readonly T[] {
  const list: readonly unknown[] = Array.isArray(given) ? given : [given]
  const isGood = (one: unknown): boolean =>
    (typeof one === 'string' || (allowBytes && isBytes(one))) && one.length > 0
  if (list.length > 0 && list.every(isGood)) return list as readonly T[]
  throw new TypeError(
    `A delimiter must be a string that is not empty, or a list of those, got ${show(given)}`,
  )
}
