const FIRST_PLACES = 16

/** Something to do once so many tokens are taken. It is about the text up to `next`. */
interface Action {
  readonly run: () => void
  readonly after: number
  readonly next: number
}

/** The tokens that were found in one piece of text, with their places in it, until they are taken. */
export class TokenQueue<T> {
  /** The tokens that were taken in all, from earlier pieces too. */
  delivered = 0
  /** Those that the scanner left out. */
  skipped = 0
  #tokens: T[] = []
  /** For each token: where it ends, and where its delimiter ends. */
  #places = new Int32Array(FIRST_PLACES)
  #count = 0
  #taken = 0
  #actions: Action[] = []
  #actionsRun = 0

  get length(): number {
    return this.#count - this.#taken
  }

  /** The tokens that can be taken before the next action is due. */
  get ready(): number {
    if (this.#actionsRun === this.#actions.length) return this.length
    return (this.#actions[this.#actionsRun] as Action).after - this.#taken
  }

  get actionCount(): number {
    return this.#actions.length
  }

  /** Where the token that was last taken from this piece ends, if there is one. */
  get lastEnd(): number | undefined {
    return this.#taken > 0 ? this.#places[this.#taken * 2 - 2] : undefined
  }

  /** Where that token's delimiter ends. */
  get lastNext(): number {
    return this.#taken > 0 ? (this.#places[this.#taken * 2 - 1] as number) : 0
  }

  push(token: T, end: number, next: number): void {
    const at = this.#count++ * 2
    if (at === this.#places.length) this.#grow()
    this.#places[at] = end
    this.#places[at + 1] = next
    this.#tokens.push(token)
  }

  pushAction(run: () => void, next: number): void {
    this.#actions.push({ run, after: this.#count, next })
  }

  /** Runs the actions that are due, and tells whether there were any. */
  runActions(): boolean {
    const before = this.#actionsRun
    while (this.#actionsRun < this.#actions.length && this.ready === 0) {
      const { run } = this.#actions[this.#actionsRun++] as Action
      run()
    }
    return this.#actionsRun > before
  }

  /** Drops the actions beyond `limit` in the text, apart from the first `kept`. */
  dropActions(kept: number, limit: number): void {
    this.#actions = this.#actions.filter(({ next }, index) => index < kept || next <= limit)
  }

  take(): T {
    this.delivered++
    return this.#tokens[this.#taken++] as T
  }

  /** Takes those that are ready. The array is the caller's. */
  takeAll(): T[] {
    if (this.ready < this.length) return Array.from({ length: this.ready }, () => this.take())
    const tokens = this.#taken === 0 ? this.#tokens : this.#tokens.slice(this.#taken)
    this.delivered += tokens.length
    this.#taken += tokens.length
    this.#tokens = []
    return tokens
  }

  /** Moves the places of all but the first `kept` waiting tokens, and drops those beyond `limit`. */
  shiftPlaces(kept: number, distance: number, limit: number): void {
    for (let i = this.#taken + kept; i < this.#count; i++) {
      const next = (this.#places[i * 2 + 1] as number) + distance
      this.#places[i * 2] = (this.#places[i * 2] as number) + distance
      this.#places[i * 2 + 1] = next
      if (next > limit) this.#tokens.length = this.#count = i
    }
  }

  /** Forgets this piece. */
  clear(): void {
    if (this.#tokens.length > 0) this.#tokens = []
    if (this.#actions.length > 0) this.#actions = []
    this.#count = this.#taken = this.#actionsRun = 0
  }

  #grow(): void {
    const places = new Int32Array(this.#places.length * 2)
    places.set(this.#places)
    this.#places = places
  }
}
