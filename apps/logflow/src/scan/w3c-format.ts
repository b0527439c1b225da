// The W3C extended format, as IIS and CloudFront write it. A #Fields line names the columns.
import { type Count, pathOfTarget, sizeOf, statusOf } from './request.js'

export const DIRECTIVE = /^#(Version|Fields|Software|Start-Date|End-Date|Date|Remark|GMT-Offset):/i

export class W3cColumns {
  readonly #length: number
  readonly #path: number
  readonly #status: number
  readonly #size: number

  /** @param fields What follows "#Fields:". */
  constructor(fields: string) {
    const names = fields.trim().toLowerCase().split(/\s+/)
    this.#length = names.length
    this.#path = names.indexOf(names.includes('cs-uri-stem') ? 'cs-uri-stem' : 'cs-uri')
    this.#status = names.indexOf('sc-status')
    this.#size = names.indexOf('sc-bytes')
  }

  /** Gives false if the line does not fit the columns. */
  read(line: string, count: Count): boolean {
    const values = this.#split(line)
    if (values.length !== this.#length) return false
    const status = statusOf(values[this.#status])
    const size = this.#size < 0 ? undefined : sizeOf(values[this.#size])
    if (status < 0 || size === -1) return false
    count(status, size, pathOfTarget(values[this.#path]?.replace(/^"(.*)"$/, '$1') ?? ''))
    return true
  }

  /** A quote may enclose spaces, or may be a plain character. The number of columns tells which. */
  #split(line: string): string[] {
    const byTabs = line.split('\t')
    if (byTabs.length === this.#length) return byTabs
    const bySpaces = line.trim().split(/[ \t]+/)
    return bySpaces.length === this.#length
      ? bySpaces
      : (line.match(/"(?:[^"]|"")*"(?=\s|$)|\S+/g) ?? [])
  }
}
