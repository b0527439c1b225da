import { inspect } from 'node:util'
import { BufferedOutput, ByteBuffer, type Sink } from '@x/buffer'
import { checkWait, isBytes, kindOf, summary } from '@x/internal'
import { throwIfCancelled, type WaitOptions } from '@x/scheduler'

/** Anything that bytes can be written to. A `Uint8Array` is filled from its start. */
export type Output = Sink | BufferedOutput | ByteBuffer | Uint8Array

/** What the writers share: they fill a buffer synchronously, and await only to pass it on. */
export abstract class Outlet implements AsyncDisposable {
  /** What was written and is not passed on yet. */
  readonly buffer: ByteBuffer
  readonly #output: BufferedOutput | undefined

  /** Without an output, it writes to a buffer of its own that grows up to 64 MiB. */
  constructor(output: Output = new ByteBuffer(256, { maxCapacity: 2 ** 26 })) {
    if (output instanceof ByteBuffer || isBytes(output)) {
      this.buffer = output instanceof ByteBuffer ? output : new ByteBuffer(output, { readable: 0 })
    } else {
      this.#output = new BufferedOutput(output)
      this.buffer = this.#output.buffer
    }
  }

  /** Whether a buffer's worth waits for the sink. In a loop: `if (writer.full) await writer.drain()`. */
  get full(): boolean {
    return this.#output !== undefined && this.buffer.readable >= this.#output.bufferSize
  }

  /** Passes all that is buffered to the sink. Cancelled, what is unwritten stays buffered. */
  async drain(options?: WaitOptions): Promise<void> {
    if (options) options = checkWait(`${kindOf(this)}.drain`, options)
    throwIfCancelled(options)
    while (this.#output && this.buffer.readable > 0) await this.#output.drain(options)
  }

  /** As `drain`, and flushes the sink too. */
  async flush(options?: WaitOptions): Promise<void> {
    if (options) options = checkWait(`${kindOf(this)}.flush`, options)
    throwIfCancelled(options)
    await this.#output?.flush(options)
  }

  /** Flushes. It never closes the sink. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#output?.[Symbol.asyncDispose]()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary(kindOf(this), { buffered: this.buffer.readable, full: this.full })
  }
}
