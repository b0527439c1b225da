interface Timer {
  /** When it is due, in virtual time. */
  time: number
  /** Unset once it is called off, which can still happen between becoming due and its turn. */
  fire: (() => void) | undefined
}

/** Timers on a clock that moves only when told to: in a jump, or at the real pace. */
export class VirtualClock {
  now = 0
  readonly #timers = new Map<number, Set<Timer>>()
  /** The keys of the timers, latest first. Some may have been called off. */
  readonly #times: number[] = []
  /** The real time since which the clock has stood at `now` while it kept the real pace. */
  #pacedSince: number | undefined
  /** The timers that were set since the clock was last told to move. */
  readonly #fresh = new Set<Timer>()
  /** The real time at which each timer that was set since the last jump has had its full length. */
  readonly #ripeAt = new Map<Timer, number>()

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
    const timer: Timer = { time: this.now + ms, fire }
    this.#insert(timer)
    this.#fresh.add(timer)
    return () => {
      timer.fire = undefined
      this.#timers.get(timer.time)?.delete(timer)
      this.#fresh.delete(timer)
      this.#ripeAt.delete(timer)
    }
  }

  /** Moves to the next timer, and returns all that are then due. */
  jump(): (() => void)[] {
    this.#fresh.clear()
    this.#ripeAt.clear()
    return this.#moveTo(this.next ?? this.now, () => 0)
  }

  /**
   * Moves on if enough real time has passed, and returns the timers that are then due. Real time
   * that passed before a timer was set does not count for that timer.
   */
  keepPace(real: number): (() => void)[] {
    this.#pacedSince ??= real
    const waited = real - this.#pacedSince
    for (const timer of this.#fresh) this.#ripeAt.set(timer, real + timer.time - this.now)
    this.#fresh.clear()
    const left = (timer: Timer): number =>
      Math.max(timer.time - this.now - waited, (this.#ripeAt.get(timer) ?? -Infinity) - real)
    const { next } = this
    for (let index = this.#times.length - 1; index >= 0; index--) {
      const time = this.#times[index] as number
      const length = time - this.now
      if (length > waited) break
      const timers = [...(this.#timers.get(time) ?? [])]
      // Timers keep their order. But short ones that are set anew again and again would then hold
      // up a long one for ever, so that one overtakes them once it is late by its own length.
      const isDue = time === next && timers.every((timer) => left(timer) <= 0)
      if (isDue || timers.some((timer) => left(timer) <= -length)) return this.#moveTo(time, left)
    }
    return []
  }

  /** A timer that the clock passes, and that has some real time `left`, is put off by as much. */
  #moveTo(time: number, left: (timer: Timer) => number): (() => void)[] {
    const passed: Timer[] = []
    while ((this.#times.at(-1) ?? Infinity) <= time) {
      const key = this.#times.pop() as number
      for (const timer of this.#timers.get(key) ?? []) passed.push(timer)
      this.#timers.delete(key)
    }
    const due: (() => void)[] = []
    for (const timer of passed) {
      const rest = Math.ceil(left(timer))
      this.#ripeAt.delete(timer)
      if (rest > 0) {
        timer.time = time + rest
        this.#insert(timer)
      } else {
        due.push(() => timer.fire?.())
      }
    }
    this.now = time
    this.#pacedSince = undefined
    return due
  }

  #insert(timer: Timer): void {
    const { time } = timer
    if (this.#timers.get(time)?.add(timer)) return
    let low = 0
    for (let high = this.#times.length; low < high; ) {
      const middle = (low + high) >>> 1
      if ((this.#times[middle] as number) > time) low = middle + 1
      else high = middle
    }
    this.#times.splice(low, 0, time)
    this.#timers.set(time, new Set([timer]))
  }
}
