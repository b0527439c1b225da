const SHORTEST_LIFE_MS = 3_600_000
const LONGEST_LIFE_MS = 7 * 24 * SHORTEST_LIFE_MS

/**
 * Numbers the commands of one lane. The server records the last number that it has run, and what
 * came of it. So after a lost answer we can ask, and a command that arrives late does nothing.
 */
export class Receipt {
  /** Its field in the channel's state. */
  readonly field: string
  /** Set once an answer was lost, since that command may then arrive at any time. */
  mustStay = false
  readonly #life: number
  #number = 0

  constructor(field: string, reconnectTimeout: number) {
    this.field = field
    this.#life = Math.min(Math.max(2 * reconnectTimeout, SHORTEST_LIFE_MS), LONGEST_LIFE_MS)
  }

  /** Whether the server has a record that nothing needs once the lane has ended. */
  get isDisposable(): boolean {
    return this.#number > 0 && !this.mustStay
  }

  /** The first arguments of a script, for a new command. */
  next(): string[] {
    this.#number++
    return this.current()
  }

  /** The same, to ask what became of the last command. */
  current(): string[] {
    const now = Date.now()
    return [this.field, `${this.#number}`, `${now}`, `${now + this.#life}`]
  }
}
