import { readCommon } from './common-format.js'
import { dockerOutput, type Keys, parseJson, readJson } from './json-format.js'
import { PathTable } from './path-table.js'
import { type Count, STATUS_PLACES } from './request.js'
import { DIRECTIVE, W3cColumns } from './w3c-format.js'

const HASH = 35
const BRACE = 123
/** Docker cuts a longer line into entries of this many bytes, of which only the last ends in LF. */
const DOCKER_PIECE = 16 * 1024
const LONGEST_LINE = 2 ** 20
/** Each of Docker's entries within another is parsed anew, so their depth must have a bound. */
const MOST_LAYERS = 8

/** The counts of a log. Each line is read in the format that it turns out to have. */
export class Tally {
  /** Those that are not blank and no directive, malformed ones included. */
  lines = 0
  malformed = 0
  responseBytes = 0
  /** The requests whose size the log does not give. */
  unsized = 0
  /** The requests whose size may have been taken from the wrong column. */
  guessed = 0
  readonly status = new Float64Array(STATUS_PLACES)
  readonly paths = new PathTable()
  readonly #keys: Keys | undefined
  #columns: W3cColumns | undefined
  /** The start of a container's line whose end has not come. */
  #unfinished = ''

  constructor(keys: Keys | undefined) {
    this.#keys = keys
  }

  /** Counts a line. Gives false if it is malformed. `layers` of Docker's entries were around it. */
  add(line: string, layers = 0): boolean {
    const first = line.charCodeAt(0)
    const isPlain = first > HASH && first < BRACE && !this.#columns
    return (isPlain && readCommon(line, this.#count)) || this.#addOther(line, layers)
  }

  /** Counts what is left at the end of the input. Gives false if that is malformed. */
  finish(): boolean {
    return this.#addOutput('\n', 1)
  }

  #addOther(line: string, layers: number): boolean {
    // This also drops the BOM of a file that was appended to another.
    const text = line.trimStart()
    if (text === '') return true
    const directive = DIRECTIVE.exec(text)?.[0]
    if (directive?.toLowerCase() === '#fields:')
      this.#columns = new W3cColumns(text.slice(directive.length))
    if (directive) return true

    const entry = text.startsWith('{') ? parseJson(text) : undefined
    if (entry) {
      if (readJson(entry, this.#keys, this.#count)) return true
      const output = dockerOutput(entry)
      if (output !== undefined && layers < MOST_LAYERS) return this.#addOutput(output, layers + 1)
    } else if (this.#columns?.read(line, this.#count) || readCommon(line, this.#count)) {
      return true
    }
    this.lines++
    this.malformed++
    return false
  }

  #addOutput(output: string, layers: number): boolean {
    const line =
      this.#unfinished.length < LONGEST_LINE ? this.#unfinished + output : this.#unfinished
    const goesOn = !output.endsWith('\n') && Buffer.byteLength(output) >= DOCKER_PIECE
    this.#unfinished = goesOn ? line : ''
    return goesOn || this.add(line.replace(/\r?\n$/, ''), layers)
  }

  readonly #count: Count = (status, size, path, isGuess) => {
    this.lines++
    this.status[status] = (this.status[status] as number) + 1
    if (size === undefined) this.unsized++
    else this.responseBytes += size
    if (isGuess) this.guessed++
    if (path !== '') this.paths.add(path)
  }
}
