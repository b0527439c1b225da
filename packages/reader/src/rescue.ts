import type { Socket } from 'node:net'
import { isDraining } from '@x/internal'

/** Far more than a pipe holds. Only a process that outlives the child can write as much. */
const MOST_BYTES = 16 * 2 ** 20

/**
 * Keeps what Node drains from a child's output before the first read. Holding the stream back
 * instead would keep the child's `'close'` event from a program that awaits it before it reads.
 */
export class Rescue {
  readonly #stream: Socket
  readonly #chunks: Uint8Array[] = []
  #size = 0
  #failure: Error | undefined

  constructor(stream: Socket) {
    this.#stream = stream
    stream.on('resume', this.#onResume)
    this.#onResume()
  }

  /** Stops, and gives the chunks that it kept. Throws if some are lost. */
  finish(): Uint8Array[] {
    this.#stream.off('resume', this.#onResume).off('data', this.#onData)
    if (this.#failure) throw this.#failure
    if (this.#size > 0) this.#stream.pause()
    return this.#chunks
  }

  readonly #onResume = (): void => {
    if (isDraining(this.#stream)) this.#stream.on('data', this.#onData)
  }

  readonly #onData = (chunk: Uint8Array): void => {
    this.#size += chunk.length
    if (this.#size <= MOST_BYTES) {
      this.#chunks.push(chunk)
      return
    }
    this.#chunks.length = 0
    this.#failure ??= new TypeError(
      `Cannot read the stream: more than ${MOST_BYTES} bytes flowed out of it before the first read, as they do once a child process has exited. Begin to read earlier`,
    )
  }
}
