// Of overlapping calls of `replaceFile` on one file, the last that succeeds wins. No call waits for
// another's callback: one that finds a later call's file in place drops its own. Only renames take turns.
import { AsyncLocalStorage } from 'node:async_hooks'
import { basename } from 'node:path'
import { foldName, leadToOneFile } from '@x/internal'

/** The calls under way on one file, or on several whose names the system may take for one. */
interface Contest {
  readonly saves: Set<Save>
  /** Settles when the last rename that was asked for has. */
  turn: Promise<unknown>
}

const contests = new Map<string, Contest>()
/** The calls that do not know their file yet. */
const unplaced = new Set<Save>()
/** The call whose callback is running. It is on only while one is, since it slows promises down. */
const enclosing = new AsyncLocalStorage<Save>()
let callbacks = 0
let calls = 0

/** One call's place in the order, which it takes when it is made. Call `end` in any case. */
export class Save {
  readonly #number = calls++
  /** The call in whose callback this one was made. */
  #outer = enclosing.getStore()
  /** Its folder's identity and its name. */
  #file = ''
  #path = ''
  #isWriting = false
  /** The files that later calls have replaced, each with a path to it. */
  readonly #replaced = new Map<string, string>()

  constructor() {
    unplaced.add(this)
  }

  /** `folder` is the same for every spelling of the path. */
  place(folder: string, path: string): void {
    this.#file = `${folder}/${basename(path)}`
    this.#path = path
    unplaced.delete(this)
    const contest = contests.get(this.#key) ?? { saves: new Set(), turn: Promise.resolve() }
    contest.saves.add(this)
    contests.set(this.#key, contest)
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
    const contest = contests.get(this.#key) as Contest
    const committed = contest.turn.then(async () => {
      if (await this.#isOvertaken()) return false
      await rename()
      for (const save of [...contest.saves, ...unplaced]) {
        if (this.#overtakes(save)) save.#replaced.set(this.#file, this.#path)
      }
      return true
    })
    contest.turn = committed.catch(() => {})
    return committed
  }

  end(): void {
    this.#outer = undefined
    unplaced.delete(this)
    const saves = contests.get(this.#key)?.saves
    saves?.delete(this)
    if (saves?.size === 0) contests.delete(this.#key)
  }

  get #key(): string {
    return foldName(this.#file)
  }

  /** Only a file that exists shows whether two spellings are one name, and by now it does. */
  async #isOvertaken(): Promise<boolean> {
    if (this.#replaced.has(this.#file)) return true
    for (const [file, path] of this.#replaced) {
      if (foldName(file) === this.#key && (await leadToOneFile(path, this.#path))) return true
    }
    return false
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
