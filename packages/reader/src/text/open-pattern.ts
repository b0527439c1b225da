// JavaScript cannot tell whether a search failed only because the text ended. So this rewrites a
// pattern: each of its parts may also match the end of the text. A match of the result that stops
// before the end is a match of the original, which no later text can change. One that reaches the
// end marks the first place where a match may still begin.

/** Alone, `$` may match at a line end, and the lookahead between the halves of a surrogate pair. */
const END = '$(?![^])'

const GROUP = /\((?:\?(?:[=!]|<[=!]|<[^>]*>|[a-z-]*:))?/y
const OPERATOR = /[|*+?]|\{\d+(?:,\d*)?\}/y
const BACKREFERENCE = /\\(?:[1-9]\d*|k<[^>]*>)/y
const ATOM = /\\(?:c[a-zA-Z]|x[\da-fA-F]{2}|u[\da-fA-F]{4}|0[0-7]{0,2}|[\s\S])|[\s\S]/y
const UNICODE_ATOM =
  /\\(?:[pPu]\{[^}]*\}|u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|c[a-zA-Z]|x\w\w|u\w{4}|[\s\S])|[\s\S]/uy

/** A part of a pattern as it was, rewritten, and rewritten with no group that captures. */
interface Part {
  original: string
  open: string
  openBare: string
}

const same = (source: string): Part => ({ original: source, open: source, openBare: source })

class Rewriter {
  readonly #source: string
  readonly #flags: string
  readonly #nearEnd: string
  #at = 0

  constructor({ source, flags }: RegExp, lookahead: number) {
    this.#source = source
    this.#flags = flags
    this.#nearEnd = `[^]{0,${Math.min(lookahead, 2 ** 20)}}${END}`
  }

  /** Up to the end of the pattern, or of the group that it is in. */
  sequence(): Part {
    const all = same('')
    while (this.#at < this.#source.length && this.#source[this.#at] !== ')') {
      const { original, open, openBare } = this.#part()
      all.original += original
      all.open += open
      all.openBare += openBare
    }
    return all
  }

  #part(): Part {
    const operator = this.#take(OPERATOR)
    if (operator) return same(operator)
    const opening = this.#take(GROUP)
    if (opening) return this.#group(opening)
    const reference = this.#take(BACKREFERENCE)
    const original =
      reference ??
      this.#characterClass() ??
      (this.#take(/[uv]/.test(this.#flags) ? UNICODE_ATOM : ATOM) as string)
    // A reference stands for several characters, of which the first few may have come.
    const open = `(?:${original}|${reference ? this.#nearEnd : END})`
    return { original, open, openBare: open }
  }

  #group(opening: string): Part {
    const inner = this.sequence()
    this.#at++
    const original = `${opening}${inner.original})`
    const bare = opening === '(' || /^\(\?<[^=!]/.test(opening) ? '(?:' : opening
    // Lookahead that can reach the end decides nothing yet, so the match then runs to the end.
    const undecided = `(?=(?:${inner.openBare})${END})[^]*`
    if (opening === '(?=')
      return {
        original,
        open: `(?:${original}|${undecided})`,
        openBare: `(?:(?=${inner.openBare})(?:${undecided}|))`,
      }
    if (opening === '(?!')
      return {
        original,
        open: `(?:${original}(?:${undecided}|)|${END})`,
        openBare: `(?:${undecided}|)`,
      }
    if (/^\(\?<[=!]/.test(opening))
      return { original, open: `(?:${original}|${END})`, openBare: '(?:)' }
    return { original, open: `${opening}${inner.open})`, openBare: `${bare}${inner.openBare})` }
  }

  #characterClass(): string | undefined {
    const start = this.#at
    if (this.#source[start] !== '[') return undefined
    let depth = 0
    do {
      const character = this.#source[this.#at++]
      if (character === '\\') this.#at++
      else if (character === ']') depth--
      else if (character === '[' && (depth === 0 || this.#flags.includes('v'))) depth++
    } while (depth > 0)
    return this.#source.slice(start, this.#at)
  }

  #take(token: RegExp): string | undefined {
    token.lastIndex = this.#at
    const text = token.exec(this.#source)?.[0]
    this.#at += text?.length ?? 0
    return text
  }
}

/** @param lookahead The longest text that a backreference is expected to stand for. */
export function openPattern(pattern: RegExp, lookahead: number): RegExp {
  return new RegExp(new Rewriter(pattern, lookahead).sequence().open, pattern.flags)
}
