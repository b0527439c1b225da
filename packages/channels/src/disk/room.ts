/** The part of `maxBytes` that messages may take. The ready and the delayed ones share it. */
export class Room {
  /** The bytes of the files, and those promised to batches that are not written yet. */
  used = 0
  readonly #budget: number
  readonly #savers: (() => void)[] = []

  constructor(budget: number) {
    this.#budget = budget
  }

  has(bytes: number): boolean {
    return this.used + bytes <= this.#budget
  }

  /** `saver` is to give back what it can whenever a sender finds no room. */
  whenShort(saver: () => void): void {
    this.#savers.push(saver)
  }

  askForMore(): void {
    for (const saver of this.#savers) saver()
  }
}
