// Gives each span a track, which a viewer shows as a thread. On one track, slices have to nest.
//
// A task takes a block of tracks for its whole life, and stands on the first. Its waits and scopes
// stand under it on that track. Its other children, and waits that overlap, go in lanes below. A
// lane holds spans that follow each other, and is as high as the highest block among them.
import type { Span } from './span-log.js'

/** A span and its place. */
export interface Placed {
  readonly span: Span
  /** Counted from 0 for each clock. Until the last step, counted from its parent's track. */
  track: number
  /** How many tasks it stands below. */
  depth: number
  /** The tracks of its block. */
  height: number
  readonly children: Placed[]
}

const byStart = (a: Placed, b: Placed): number =>
  a.span.start - b.span.start || a.span.end - b.span.end

/** Shares spans, given in order of their starts, among as few lanes as their overlaps allow. */
function intoLanes(items: Placed[]): Placed[][] {
  const lanes: Placed[][] = []
  const laneOf = new Map<Placed, Placed[]>()
  const byEnd = items.toSorted((a, b) => a.span.end - b.span.end)
  const free: Placed[][] = []
  let ended = 0
  for (const item of items) {
    for (let next = byEnd[ended]; next && next.span.end <= item.span.start; next = byEnd[++ended]) {
      const lane = laneOf.get(next)
      // A span of no length has ended before it is placed.
      if (!lane) break
      free.push(lane)
    }
    const lane = free.pop() ?? []
    if (lane.length === 0) lanes.push(lane)
    lane.push(item)
    laneOf.set(item, lane)
  }
  return lanes
}

/** Puts lanes below each other from track `first` on, and gives the track after the last. */
function stack(lanes: Placed[][], first: number): number {
  let track = first
  for (const lane of lanes) {
    for (const item of lane) item.track = track
    track += lane.reduce((most, { height }) => Math.max(most, height), 1)
  }
  return track
}

function arrangeBlock(task: Placed): void {
  const own: Placed[] = []
  const others: Placed[] = []
  for (const child of task.children.sort(byStart)) {
    const isFree = (own.at(-1)?.span.end ?? -Infinity) <= child.span.start
    if (child.span.blocksParent && isFree) own.push(child)
    else others.push(child)
  }
  task.height = stack([own, ...intoLanes(others)], 0)
}

const contains = (outer: Span, inner: Span): boolean =>
  outer.start <= inner.start && inner.end <= outer.end

/** Places the spans of one clock, and gives each after its parent. */
export function placeOnTracks(spans: Span[]): Placed[] {
  const all = spans.map((span): Placed => ({ span, track: 0, depth: 0, height: 1, children: [] }))
  const tasks = new Map(all.filter(({ span }) => !span.isWait).map((one) => [one.span.id, one]))
  const roots: Placed[] = []
  for (const one of all) {
    const parent = tasks.get(one.span.parentId)
    // A wait can outlast the task that began it, and a task can have another clock than its parent.
    if (parent && contains(parent.span, one.span)) parent.children.push(one)
    else roots.push(one)
  }
  const topDown = [...roots.sort(byStart)]
  for (const { children } of topDown) for (const child of children) topDown.push(child)
  for (const one of topDown.toReversed()) if (one.children.length > 0) arrangeBlock(one)
  stack(intoLanes(roots), 0)
  for (const { children, track, depth } of topDown) {
    for (const child of children) {
      child.depth = child.track === 0 ? depth : depth + 1
      child.track += track
    }
  }
  return topDown
}
