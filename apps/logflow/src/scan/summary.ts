import { PathTable } from './path-table.js'
import { ODD_STATUSES } from './request.js'
import { displayName, type Part, type PartResult } from './scan-part.js'

/** What `--json` prints. */
export interface Report {
  lines: number
  malformed: number
  responseBytes: number
  status: Record<string, number>
  topPaths: { path: string; count: number }[]
  /** Only when there were too many paths to count exactly. */
  approximate?: { maxUndercount: number }
}

type Notes = Pick<
  PartResult,
  'allLines' | 'firstMalformed' | 'replacedBytes' | 'unsized' | 'guessed'
>

/** Adds up the parts, in whatever order they finish. */
export class Summary {
  readonly #parts: Part[]
  readonly #notes: Notes[] = []
  readonly #paths = new PathTable()
  readonly #totals = { lines: 0, malformed: 0, responseBytes: 0 }
  readonly #status: Record<string, number> = {}

  constructor(parts: Part[]) {
    this.#parts = parts
  }

  add(
    index: number,
    { allLines, firstMalformed, replacedBytes, unsized, guessed, ...counts }: PartResult,
  ): void {
    this.#notes[index] = { allLines, firstMalformed, replacedBytes, unsized, guessed }
    this.#paths.merge(counts.paths)
    for (const key of ['lines', 'malformed', 'responseBytes'] as const)
      this.#totals[key] += counts[key]
    counts.status.forEach((count, status) => {
      if (count === 0) return
      const odd = [...ODD_STATUSES].find(([, place]) => place === status)
      const code = odd?.[0] ?? String(status).padStart(3, '0')
      this.#status[code] = (this.#status[code] ?? 0) + count
    })
  }

  report(top: number): Report {
    const { maxUndercount } = this.#paths
    return {
      ...this.#totals,
      status: this.#status,
      topPaths: this.#paths.top(top),
      ...(maxUndercount > 0 && { approximate: { maxUndercount } }),
    }
  }

  /** The place and the start of the first malformed line, in the order of the command line. */
  get firstMalformed(): string | undefined {
    let before = 0
    for (const [index, { file, range }] of this.#parts.entries()) {
      const { firstMalformed: first, allLines } = this.#notes[index] as Notes
      if (!range?.start) before = 0
      if (first) return `${displayName(file)}:${before + first.line}: ${first.text}`
      before += allLines
    }
    return undefined
  }

  /** Whether the first malformed line begins an array of objects, or an indented object. */
  get looksLikeJsonDocument(): boolean {
    const first = this.#notes.find((notes) => notes.firstMalformed)?.firstMalformed
    return /^(?:[[{]$|\[\s*\{)/.test(first?.text.trim() ?? '')
  }

  /** The files that hold bytes which are invalid in their encoding. */
  get damagedFiles(): string[] {
    return this.#filesWith('replacedBytes')
  }

  /** The files that do not give the size of every response. */
  get unsizedFiles(): string[] {
    return this.#filesWith('unsized')
  }

  /** The files in which the size may have been taken from the wrong column. */
  get guessedFiles(): string[] {
    return this.#filesWith('guessed')
  }

  #filesWith(note: keyof Notes): string[] {
    const parts = this.#parts.filter((_, index) => this.#notes[index]?.[note])
    return [...new Set(parts.map(({ file }) => displayName(file)))]
  }
}
