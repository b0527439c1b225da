// The Trace Event Format. Each clock is a process, each track a thread, and each span a complete
// event. No id of the running process gets in, so equal runs give equal text.
import type { Span } from './span-log.js'
import { type Placed, placeOnTracks } from './tracks.js'

const DEEPEST_INDENT = 10

const microseconds = (ms: number): number => Math.round(ms * 1000)

function metadata(name: string, pid: number, tid: number, args: object): object {
  return { name, cat: '__metadata', ph: 'M', ts: 0, pid, tid, args }
}

function slice({ span, track }: Placed, pid: number): object {
  const { isWait, name, detail } = span
  const ts = microseconds(span.start)
  return {
    name: isWait ? `waiting for ${name}` : name,
    cat: isWait ? 'wait' : 'task',
    ph: 'X',
    ts,
    dur: Math.max(microseconds(span.end) - ts, 0),
    pid,
    tid: track + 1,
    args: isWait ? { task: detail } : { outcome: detail },
  }
}

const lengthOf = ({ span }: Placed): number => span.end - span.start

/** A track is named after the longest span on it. */
function trackNames(placed: Placed[], pid: number): object[] {
  const longest = new Map<number, Placed>()
  for (const one of placed) {
    const rival = longest.get(one.track)
    if (!rival || lengthOf(one) > lengthOf(rival)) longest.set(one.track, one)
  }
  return [...longest.values()]
    .sort((a, b) => a.track - b.track)
    .flatMap(({ span, track, depth }) => {
      const indent = '· '.repeat(Math.min(depth, DEEPEST_INDENT))
      const name = `${indent}${span.isWait ? span.detail : span.name}`
      return [
        metadata('thread_name', pid, track + 1, { name }),
        metadata('thread_sort_index', pid, track + 1, { sort_index: track }),
      ]
    })
}

/** Chrome begins its view at the first time other than 0, which would cut off a virtual clock's start. */
function startMark(first: Placed | undefined, pid: number): object[] {
  if (first?.span.start !== 0) return []
  return [{ name: 'start', cat: 'clock', ph: 'I', s: 't', ts: 1, pid, tid: first.track + 1 }]
}

export function timeline(spans: Span[]): object[] {
  const clocks = [...new Set(spans.map(({ clock }) => clock))].sort((a, b) => a - b)
  return clocks.flatMap((clock, index) => {
    const pid = index + 1
    const placed = placeOnTracks(spans.filter((span) => span.clock === clock))
    const name = clock === 1 ? 'Tasks' : 'Tasks on a clock of their own'
    // The sort is stable, so of two that begin together the outer one stays first.
    const slices = placed.toSorted((a, b) => a.span.start - b.span.start)
    return [
      metadata('process_name', pid, 0, { name }),
      ...trackNames(placed, pid),
      ...startMark(slices[0], pid),
      ...slices.map((one) => slice(one, pid)),
    ]
  })
}
