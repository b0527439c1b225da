import type { DeadLetter } from '../durable/types.js'
import { deleteFile } from '../system.js'
import type { Burials } from './burials.js'
import { idOf, letterFiles, readLetter } from './dead-letters.js'
import { DiskChannelError, failed } from './errors.js'
import type { Home } from './home.js'

/** The dead letters of a channel as its user sees them: those with a file, and those put off. */
export class LetterBox {
  readonly #home: Home
  readonly #burials: Burials

  constructor(home: Home, burials: Burials) {
    this.#home = home
    this.#burials = burials
  }

  async count(): Promise<number> {
    return (await this.#sources()).length
  }

  async list(skip: number, max: number): Promise<DeadLetter[]> {
    const letters: DeadLetter[] = []
    for (const source of (await this.#sources()).slice(skip, skip + max)) {
      const letter = typeof source === 'string' ? await this.#read(source) : source
      if (letter) letters.push(letter)
    }
    return letters
  }

  /** Sends the whole letters with these ids, and then throws if any was damaged. */
  async resend(
    ids: readonly string[],
    send: (bytes: Uint8Array) => Promise<void>,
  ): Promise<number> {
    const damaged: string[] = []
    const count = await this.#takeOut(ids, async (source) => {
      const letter = typeof source === 'string' ? await this.#read(source) : source
      if (letter?.damaged) damaged.push(source as string)
      else if (letter) await send(letter.bytes)
      return !letter?.damaged
    })
    const [path] = damaged
    if (path === undefined) return count
    const others = `Whole letters resent: ${count}. Damaged letters left: ${damaged.length}`
    const message = `Cannot resend dead letter ${idOf(path)}: it holds damaged bytes, and no message. ${others}`
    throw new DiskChannelError('ERR_DISK_DAMAGED', path, message)
  }

  /** @param check Called before each letter. It throws to stop. */
  delete(ids: readonly string[], check: () => void): Promise<number> {
    return this.#takeOut(ids, async () => {
      check()
      return true
    })
  }

  /**
   * Deletes each letter for which `rescue` gives `true`, and gives their number. A crash in between
   * leaves the letter, so that nothing is lost. `rescue` gets a letter, or the path of its file.
   */
  async #takeOut(
    ids: readonly string[],
    rescue: (source: DeadLetter | string) => Promise<boolean>,
  ): Promise<number> {
    const sought = new Set(ids)
    const putOff = this.#burials.list().filter(({ id }) => sought.has(id))
    for (const letter of putOff) {
      await rescue(letter)
      await this.#burials.discard(Number(letter.id))
      sought.delete(letter.id)
      // It may have got its file meanwhile.
      for (const path of await this.#files(new Set([letter.id]))) await this.#unlink(path)
    }
    let count = putOff.length
    for (const path of await this.#files(sought)) {
      if (!(await rescue(path))) continue
      await this.#unlink(path)
      count++
    }
    return count
  }

  /** Each letter that is put off, and the path of each other. Oldest first. */
  async #sources(): Promise<(DeadLetter | string)[]> {
    const letters = this.#burials.list()
    const putOff = new Set(letters.map(({ id }) => id))
    const paths = await this.#files()
    if (letters.length === 0) return paths
    const rank = (source: DeadLetter | string): number =>
      Number(typeof source === 'string' ? idOf(source) : source.id)
    const others = paths.filter((path) => !putOff.has(idOf(path)))
    return [...letters, ...others].sort((a, b) => rank(a) - rank(b))
  }

  #files(ids?: ReadonlySet<string>): Promise<string[]> {
    return letterFiles(this.#home, ids).catch(failure('list the dead letters of', this.#home.dir))
  }

  #read(path: string): Promise<DeadLetter | undefined> {
    return readLetter(this.#home, path).catch(failure('read', path))
  }

  #unlink(path: string): Promise<void> {
    const unlink = (): Promise<void> => deleteFile(path).catch(this.#home.ifGone(path))
    return this.#home.change(unlink).catch(failure('delete', path))
  }
}

function failure(action: string, path: string): (error: unknown) => never {
  return (error) => {
    throw failed(action, path, error)
  }
}
