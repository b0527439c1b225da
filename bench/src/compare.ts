import type { Case, Contender } from './case.js'

export interface Figure {
  name: string
  role: Contender['role']
  /** One for each round, in the unit of the case. */
  values: number[]
}

export interface Row {
  /** Ours is the first. */
  figures: Figure[]
  /** Our cost for each item at ten times the size, as a multiple of that at the normal size. */
  tenfold?: number
}

/** Ours beside one peer. Above 1, ours is better. */
export interface Comparison {
  peer: Figure
  isBest: boolean
  /** The median of the rounds' ratios, then the lowest and the highest. */
  ratio: number
  low: number
  high: number
  target: number | undefined
}

/** A floor is clearly beaten by a contender that is this much faster in three rounds of four. */
const CLEARLY = 1.05

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b)
  const [lower, upper] = [sorted[(values.length - 1) >> 1], sorted[values.length >> 1]]
  return ((lower as number) + (upper as number)) / 2
}

/** How many times as fast as `other` the figure `one` was, round by round. */
function ratios(one: Figure, other: Figure, unit: Case['unit']): number[] {
  return one.values.map((value, round) => {
    const share = value / (other.values[round] as number)
    return unit === 'MB/s' ? share : 1 / share
  })
}

/** Ours beside the best peer, and beside each peer that a target names. The best comes first. */
export function compare(
  { unit, targets }: Pick<Case, 'unit' | 'targets'>,
  { figures }: Row,
  node: string,
): Comparison[] {
  const major = Number.parseInt(node, 10) < 24 ? 20 : 24
  return figures
    .filter(({ role }) => role === 'peer')
    .map((peer) => {
      const each = ratios(figures[0] as Figure, peer, unit)
      return { peer, ratio: median(each), low: Math.min(...each), high: Math.max(...each) }
    })
    .sort((a, b) => a.ratio - b.ratio)
    .map((result, rank): Comparison => {
      const isBest = rank === 0
      const target = (targets ?? [{ 20: 1, 24: 1 }]).find(({ peer }) =>
        peer === undefined ? isBest : peer === result.peer.name,
      )
      return { ...result, isBest, target: target?.[major] }
    })
    .filter(({ isBest, target }) => isBest || target !== undefined)
}

/** Throws if we or a peer clearly beat a floor of the row, which is then no floor. */
export function checkFloors({ name, unit }: Pick<Case, 'name' | 'unit'>, { figures }: Row): void {
  const rivals = figures.filter(({ role }) => role === 'ours' || role === 'peer')
  for (const floor of figures.filter(({ role }) => role === 'floor')) {
    for (const rival of rivals) {
      const wins = ratios(rival, floor, unit).filter((ratio) => ratio > CLEARLY).length
      if (wins < floor.values.length * 0.75) continue
      const score = `${wins} of ${floor.values.length} rounds`
      throw new Error(
        `Cannot report ${name}: "${rival.name}" beat the floor "${floor.name}" in ${score}. Write a real floor, or drop it`,
      )
    }
  }
}
