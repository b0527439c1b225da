// Finds what the author of an unknown option probably meant.
import type { AnyTable } from './option-table.js'

const WITH_TIMEOUT =
  'To limit a wait, call it within withTimeout(ms, fn) of @x/scheduler, or give it the signal AbortSignal.timeout(ms).'

/** Foreign names that mean the same in every call. */
const EVERYWHERE: Record<string, string> = {
  timeout: WITH_TIMEOUT,
  deadline: WITH_TIMEOUT,
  milliseconds: WITH_TIMEOUT,
  abortSignal: 'signal',
  abortController: 'signal',
  cancelToken: 'signal',
}

/** What to tell the author of `key`. For a table that is `open`, there may be nothing to tell. */
export function adviceFor(key: string, table: AnyTable): string | undefined {
  const meanings = meaningsIn(table)
  const meant = meanings.get(key) ?? meanings.get(nearest(key, meanings.keys()) ?? '')
  if (meant !== undefined) return meant.endsWith('.') ? meant : `Use "${meant}".`
  if (table.open) return undefined
  const names = Object.keys(table.known).filter((name) => name !== 'closing')
  return `There is none like it. It takes ${names.join(', ')}.`
}

/** Each name that is understood in this table, with the option or the advice that it stands for. */
function meaningsIn(table: AnyTable): Map<string, string> {
  const meanings = new Map(Object.keys(table.known).map((name) => [name, name]))
  const add = (foreign: Record<string, string> = {}): void => {
    for (const [name, meant] of Object.entries(foreign)) {
      const leadsHere = meant.endsWith('.') || table.known[meant] === true
      if (leadsHere && !meanings.has(name)) meanings.set(name, meant)
    }
  }
  for (let next: AnyTable | undefined = table; next; next = next.like) add(next.foreign)
  if (!table.open) add(EVERYWHERE)
  return meanings
}

/** The first of the names that `key` is the closest misspelling of, if it is one. */
function nearest(key: string, names: Iterable<string>): string | undefined {
  const wanted = simplify(key)
  let best: string | undefined
  let fewest = Infinity
  for (const name of names) {
    const candidate = simplify(name)
    const allowed = allowedEdits(Math.max(wanted.length, candidate.length))
    if (Math.abs(wanted.length - candidate.length) > allowed) continue
    const edits = editDistance(wanted, candidate)
    if (edits > allowed || edits >= fewest) continue
    best = name
    fewest = edits
  }
  return best
}

/** Without letter case, separators and a unit: `idle_timeout_ms` is `idleTimeout`. */
function simplify(name: string): string {
  return name
    .replace(/(?<=.)(Ms|MS|Millis|[_-]ms)$/, '')
    .replace(/[_-]/g, '')
    .toLowerCase()
}

/** In a short word, two edits make another word. */
function allowedEdits(length: number): number {
  if (length < 4) return 0
  return length < 8 ? 1 : 2
}

/** How many letters must be added, dropped, replaced or swapped to turn `a` into `b`. */
function editDistance(a: string, b: string): number {
  const width = b.length + 1
  // The cell in row i and column j is the distance between the first i letters and the first j.
  const cells: number[] = []
  const at = (i: number, j: number): number => cells[i * width + j] as number
  for (let i = 0; i <= a.length; i++) {
    for (let j = 0; j <= b.length; j++) {
      if (i === 0 || j === 0) {
        cells.push(i + j)
        continue
      }
      const replaced = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1)
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]
      const swapped = isSwap ? at(i - 2, j - 2) + 1 : Infinity
      cells.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replaced, swapped))
    }
  }
  return at(a.length, b.length)
}
