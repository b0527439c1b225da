// Of overlapping calls of `replaceFile` on one file, the last that succeeds wins. No call waits for
// another's callback: one that finds a later call's file in place drops its own. Only renames take turns.
import { AsyncLocalStorage } from 'node:async_hooks'

/** The calls under way on one file. */
interface Contest {
  readonly saves: Set<Save>
  /** Settles when the last rename that was asked for has. */
  turn: Promise<unknown>
}

const contests = new Map<string, Contest>()
/** The calls that do not know their file yet, with the files that later calls have replaced since. */
const unplaced = new Map<Save, Set<string>>()
/** The call whose callback is running. It is on only while one is, since it slows promises down. */
const enclosing = new AsyncLocalStorage<Save>()
let callbacks = 0
let calls = 0

/** One call's place in the order, which it takes when it is made. Call `end` in any case. */
export class Save {
  readonly #number = calls++
  /** The call in whose callback this one was made. */
  #outer = enclosing.getStore()
  #file = ''
  #isWriting = false
  #isOvertaken = false

  constructor() {
    unplaced.set(this, new Set())
  }

  /** `file` is the same for every spelling of the path. */
  place(file: string): void {
    this.#file = file
    this.#isOvertaken = unplaced.get(this)?.has(file) === true
    unplaced.delete(this)
    const contest = contests.get(file) ?? { saves: new Set(), turn: Promise.resolve() }
    contest.saves.add(this)
    contests.set(file, contest)
  }

  async write<T>(callback: () => T | PromiseLike<T>): Promise<T> {
    this.#isWriting = true
    callbacks++
    try {
      return await enclosing.run(this, callback)
    } finally {
      this.#isWriting = false
      if (--callbacks === 0) enclosing.disable()
    }
  }

  /** Runs `rename`, unless a later call has replaced the file. Gives whether it ran. */
  commit(rename: () => Promise<void>): Promise<boolean> {
    const contest = contests.get(this.#file) as Contest
    const committed = contest.turn.then(async () => {
      if (this.#isOvertaken) return false
      await rename()
      for (const save of contest.saves) if (this.#overtakes(save)) save.#isOvertaken = true
      for (const [save, replaced] of unplaced) if (this.#overtakes(save)) replaced.add(this.#file)
      return true
    })
    contest.turn = committed.catch(() => {})
    return committed
  }

  end(): void {
    this.#outer = undefined
    unplaced.delete(this)
    const saves = contests.get(this.#file)?.saves
    saves?.delete(this)
    if (saves?.size === 0) contests.delete(this.#file)
  }

  /** A call that ends within another's callback is a step of that one, which has the last word. */
  #overtakes(other: Save): boolean {
    if (other.#number >= this.#number) return false
    for (let outer = this.#outer; outer; outer = outer.#outer) {
      if (outer === other) return !other.#isWriting
    }
    return true
  }
}
