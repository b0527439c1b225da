import fs, { constants } from 'node:fs'
import { stat } from 'node:fs/promises'
import { realSleep } from '@x/internal'
import { DEVICE_POLL_MS } from './read-ahead.js'

const MOST_TRIES = 100

/**
 * A named pipe that is polled reads as ended both before its first writer and after its last. A
 * blocking open tells the two apart, since it returns when a writer comes.
 */
export class FirstWriter {
  hasCome = false
  readonly #path: string
  readonly #opened: Promise<number | undefined>

  /** Call it before the pipe is opened, which would let a waiting writer come and go unseen. */
  static async watch(path: string): Promise<FirstWriter | undefined> {
    if (!(await stat(path).catch(() => undefined))?.isFIFO()) return undefined
    const writer = new FirstWriter(path)
    await Promise.race([writer.#opened, realSleep(DEVICE_POLL_MS)])
    return writer
  }

  private constructor(path: string) {
    this.#path = path
    this.#opened = new Promise((resolve) =>
      fs.open(path, constants.O_RDONLY, (error, fd) => {
        this.hasCome = true
        resolve(error ? undefined : fd)
      }),
    )
  }

  /** Frees the thread that waits, by being that writer for a moment. */
  async end(): Promise<void> {
    const closed = this.#opened.then((fd) => fd !== undefined && fs.closeSync(fd))
    for (let tries = 0; !this.hasCome; tries++) {
      // The path may name another pipe by now.
      if (tries === MOST_TRIES) return
      try {
        fs.closeSync(fs.openSync(this.#path, constants.O_WRONLY | constants.O_NONBLOCK))
      } catch (error) {
        // A pipe that was deleted, or that we may not write to, keeps the thread until a writer comes.
        if ((error as NodeJS.ErrnoException).code !== 'ENXIO') return
      }
      await realSleep(1)
    }
    await closed
  }
}
