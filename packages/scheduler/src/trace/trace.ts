import { inspect } from 'node:util'
import { summary } from '@x/internal'
import { fold } from './fold.js'
import type { SpanLog } from './span-log.js'
import { formatDuration, formatTable, largest, MOST_ROWS, sum } from './text.js'
import { timeline } from './timeline.js'

/** Stands for the name of the task, in waits of code that runs in none. */
export const OUTSIDE_TASKS = '(no task)'

/** All waits for one thing by tasks of one name. Times are milliseconds. */
export interface WaitTotal {
  /** The name of the task. A scope or worker without a name of its own counts as its caller. */
  task: string
  /** Completes "waiting for …". */
  waitingFor: string
  /** How many such waits there were. */
  count: number
  /** The sum of their lengths. Waits overlap, so it can exceed the length of the recording. */
  total: number
  /** The longest of them. */
  max: number
}

/** What a recording has kept. */
export interface Trace {
  /** How many of the older tasks and waits were dropped to stay within `maxEvents`. */
  readonly dropped: number
  /** Where the time went, largest total first. */
  waits(): WaitTotal[]
  /** `waits()` as a table. If it would not fit a screen, rows that are alike are folded. */
  toString(): string
  /** The timeline in the Trace Event Format, which is what `JSON.stringify(trace)` writes. */
  toJSON(): { traceEvents: object[] }
}

export class SpanTrace implements Trace {
  readonly dropped: number
  readonly #log: SpanLog

  constructor(log: SpanLog) {
    this.dropped = log.dropped
    this.#log = log
  }

  waits(): WaitTotal[] {
    const waits = this.#log.list().filter(({ isWait }) => isWait)
    const totals = fold(waits, ({ detail, name }) => [detail, name], Infinity).map(
      ({ labels: [task = '', waitingFor = ''], members }) => {
        const lengths = members.map(({ start, end }) => Math.max(end - start, 0))
        const [total, max] = [sum(lengths), largest(lengths)]
        return { task, waitingFor, count: members.length, total, max }
      },
    )
    return totals.sort((a, b) => b.total - a.total)
  }

  toString(): string {
    const rows = fold(this.waits(), ({ task, waitingFor }) => [task, waitingFor], MOST_ROWS)
      .map(({ labels, members }) => ({
        labels,
        count: sum(members.map(({ count }) => count)),
        total: sum(members.map(({ total }) => total)),
        max: largest(members.map(({ max }) => max)),
      }))
      .sort((a, b) => b.total - a.total)
      .map((row) => [
        formatDuration(row.total),
        `${row.count}`,
        formatDuration(row.max),
        ...row.labels,
      ])
    const table = formatTable(['total', 'count', 'longest', 'task', 'waiting for'], rows)
    if (this.dropped === 0) return table
    return `${table}\n${this.dropped} older tasks and waits were dropped. Raise maxEvents to keep them.`
  }

  toJSON(): { traceEvents: object[] } {
    const metadata = { displayTimeUnit: 'ms', otherData: { dropped: this.dropped } }
    return { traceEvents: timeline(this.#log.list()), ...metadata }
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Trace', { dropped: this.dropped })
  }
}
