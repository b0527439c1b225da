// Files are reached by path, and a path may stop leading to the folder that was opened. So whoever
// makes a file, deletes one, or takes one for damaged asks here first.
import { basename, dirname } from 'node:path'
import { DiskChannelError, hasCode } from './errors.js'
import { identityOf, ifMissing, namesIn, statOf } from './files.js'

/** The folder that a channel has opened. Its open files keep its inode from being given to another. */
export class Home {
  readonly dir: string
  readonly #identity: string

  private constructor(dir: string, identity: string) {
    this.dir = dir
    this.#identity = identity
  }

  static async at(dir: string): Promise<Home> {
    return new Home(dir, identityOf(await statOf(dir)))
  }

  /** Throws unless the folder is in place. */
  async check(): Promise<void> {
    const found = await statOf(this.dir).catch(ifMissing)
    if (found && identityOf(found) === this.#identity) return
    const message = `Cannot use ${this.dir}: the folder that was opened has been moved, replaced or deleted`
    throw new DiskChannelError('ERR_DISK_FAILED', this.dir, message)
  }

  /** Makes a change that counts only if the folder was in place before and after it. */
  async change(step: () => Promise<void>): Promise<void> {
    await this.check()
    await step()
    await this.check()
  }

  /** For a `catch` that gives no result if `path` is missing while the folder is in place. */
  ifGone(path: string): (error: unknown) => Promise<undefined> {
    return async (error) => {
      if (!hasCode(error, 'ENOENT')) throw error
      await this.check()
      // The folder may have been away for just a moment.
      if (await this.#lists(path)) throw error
      await this.check()
      return undefined
    }
  }

  async #lists(path: string): Promise<boolean> {
    const parent = dirname(path)
    const listing = namesIn(parent)
    const names = await (parent === this.dir ? listing : listing.catch(this.ifGone(parent)))
    return names?.includes(basename(path)) ?? false
  }
}
