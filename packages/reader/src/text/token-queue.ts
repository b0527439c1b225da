const FIRST_PLACES = 16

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

  get length(): number {
    return this.#count - this.#taken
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

  take(): T {
    this.delivered++
    return this.#tokens[this.#taken++] as T
  }

  /** The array is the caller's. */
  takeAll(): T[] {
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
    this.#count = this.#taken = 0
  }

  #grow(): void {
    const places = new Int32Array(this.#places.length * 2)
    places.set(this.#places)
    this.#places = places
  }
}
