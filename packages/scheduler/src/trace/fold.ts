// Makes many rows fit a screen. Names often hold a number, an address or an id, so rows that differ
// only in those are alike.

/** A row that can stand for several. */
export interface Folded<T> {
  /** The labels that its members share, with `#` where they differ in a number or an id. */
  readonly labels: readonly string[]
  readonly members: T[]
}

const UUID = /\b[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b/gi

const patternOf = (label: string): string =>
  label.replace(UUID, '#').replace(/[a-z\d]+/gi, (word) => (/\d/.test(word) ? '#' : word))

function groupBy<T>(items: T[], labelsOf: (item: T) => readonly string[]): Folded<T>[] {
  const groups = new Map<string, Folded<T>>()
  for (const item of items) {
    const labels = labelsOf(item)
    const key = JSON.stringify(labels)
    const group = groups.get(key) ?? { labels, members: [] }
    groups.set(key, group)
    group.members.push(item)
  }
  return [...groups.values()]
}

/** Joins the items whose labels are equal. If that leaves more than `most`, also those that are alike. */
export function fold<T>(items: T[], labelsOf: (item: T) => string[], most: number): Folded<T>[] {
  const exact = groupBy(items, labelsOf)
  if (exact.length <= most) return exact
  return groupBy(exact, ({ labels }) => labels.map(patternOf)).map(({ labels, members }) => ({
    labels: labels.map((pattern, index) => {
      const first = members[0]?.labels[index] as string
      return members.every((one) => one.labels[index] === first) ? first : pattern
    }),
    members: members.flatMap((one) => one.members),
  }))
}
