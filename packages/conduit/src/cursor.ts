import type { Conduit } from './conduit.js'

/** A filter with state, which has to know when its conduit moves. */
export interface Follower {
  /** Throws if nothing right could follow a seek to `offset`. */
  checkSeek(offset: number): void
  /** A caller's seek has moved the conduit away from `from`. */
  sought(from: number): void
  /** Why a write at the present position would spoil the filter's output, if it would. */
  readonly obstacle: string | undefined
  /** Where the output that the filter still owes belongs, if a seek has left that place. */
  readonly owesAt: number | undefined
  /** The conduit is back at the end of the filter's output. */
  returned(): void
  /** The conduit has left the end of the filter's output, at `from`. */
  left(from: number): void
}

export const CURSOR: unique symbol = Symbol('cursor')

/** A filter asks in `bind`, so it finds the cursor also when a user's filter wraps it. */
export function cursorOf(conduit: Conduit): Cursor | undefined {
  return conduit[CURSOR]
}

/** Where a seekable conduit stands, below its filters, and the filters that follow its moves. */
export class Cursor {
  readonly followers: Follower[] = []
  /** How many seeks callers have made. */
  seeks = 0
  readonly #conduit: Conduit
  readonly #seekRaw: (offset: number) => void | Promise<void>
  /** For a conduit that has no `position` of its own. */
  #counted = 0

  constructor(conduit: Conduit, seekRaw: (offset: number) => void | Promise<void>) {
    this.#conduit = conduit
    this.#seekRaw = seekRaw
  }

  get position(): number {
    const { position } = this.#conduit as { position?: unknown }
    return typeof position === 'number' ? position : this.#counted
  }

  /** That of any filter. The first filter asks, so that it takes no bytes that a lower one refuses. */
  get obstacle(): string | undefined {
    return this.followers.find((follower) => follower.obstacle)?.obstacle
  }

  /** Notes the result of a raw read or write. */
  advance(count: number): void {
    if (count > 0) this.#counted += count
  }

  /** A seek that a filter refuses changes nothing. */
  async seek(offset: number): Promise<void> {
    for (const follower of this.followers) follower.checkSeek(offset)
    const from = this.position
    await this.#move(offset)
    this.seeks++
    for (const follower of this.followers) follower.sought(from)
  }

  /** Runs `write` where the output that filters still owe belongs, and then comes back. */
  async whereOwed(write: () => Promise<void>): Promise<void> {
    const owed = this.followers.find((follower) => follower.owesAt !== undefined)?.owesAt
    if (owed === undefined) return await write()
    const start = this.position
    const isElsewhere = owed !== start || this.obstacle !== undefined
    if (isElsewhere) await this.#move(owed)
    for (const follower of this.followers) follower.returned()
    try {
      await write()
    } finally {
      if (isElsewhere) {
        for (const follower of this.followers) follower.left(this.position)
        await this.#move(start)
      }
    }
  }

  async #move(offset: number): Promise<void> {
    await this.#seekRaw(offset)
    this.#counted = offset
  }
}
