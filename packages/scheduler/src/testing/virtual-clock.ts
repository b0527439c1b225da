/** Timers on a clock that moves only when told to. */
export class VirtualClock {
  now = 0
  readonly #timers = new Map<number, Set<() => void>>()
  /** The keys of the timers, latest first. Some may have been called off. */
  readonly #times: number[] = []

  /** When the next timer is due. */
  get next(): number | undefined {
    for (let time = this.#times.at(-1); time !== undefined; time = this.#times.at(-1)) {
      if (this.#timers.get(time)?.size) return time
      this.#timers.delete(time)
      this.#times.pop()
    }
    return undefined
  }

  add(ms: number, fire: () => void): () => void {
    if (ms === Infinity) return () => {}
    const time = this.now + ms
    const due = this.#timers.get(time) ?? this.#insert(time)
    let active = true
    // It can still be called off between becoming due and its turn.
    const timer = (): void => void (active && fire())
    due.add(timer)
    return () => {
      active = false
      due.delete(timer)
    }
  }

  /** Moves to the next timer, and returns all that are then due. */
  advance(): Iterable<() => void> {
    const time = this.next
    if (time === undefined) return []
    const due = this.#timers.get(time) ?? []
    this.#timers.delete(time)
    this.#times.pop()
    this.now = time
    return due
  }

  #insert(time: number): Set<() => void> {
    let low = 0
    for (let high = this.#times.length; low < high; ) {
      const middle = (low + high) >>> 1
      if ((this.#times[middle] as number) > time) low = middle + 1
      else high = middle
    }
    this.#times.splice(low, 0, time)
    const due = new Set<() => void>()
    this.#timers.set(time, due)
    return due
  }
}
