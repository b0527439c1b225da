// The writing side of a conduit. How the output ends is in life-cycle.ts.
//
// Invariants:
// - Writes reach the output in the order of their calls. One that cannot be done at once takes a
//   turn, and none is done at once while another has a turn.
// - A write that needs no turn, no filter and no wait goes straight to the stream, with no async
//   call in between. That is what a server does most.
import { type IoOptions, writeAll } from '@x/buffer'
import { checkWait, HANDOVER, isBytes } from '@x/internal'
import { isCancelled, proceed } from '@x/scheduler'
import type { Conduit } from './conduit.js'
import type { DirectOutput } from './direct.js'
import { checkUsable } from './errors.js'
import type { FilterChain } from './filter-chain.js'
import type { LifeCycle } from './life-cycle.js'

/** Does the work of a conduit's writing methods, which `Conduit` documents. */
export class ConduitOutput {
  readonly #conduit: Conduit
  readonly #chain: FilterChain
  readonly #life: LifeCycle

  constructor(conduit: Conduit, chain: FilterChain, life: LifeCycle) {
    this.#conduit = conduit
    this.#chain = chain
    this.#life = life
  }

  write(
    direct: DirectOutput | undefined,
    from: Uint8Array,
    options: IoOptions | undefined,
  ): Promise<number> {
    if (!isBytes(from)) {
      const message = `write takes a Uint8Array, got ${typeof from}; writeAll takes text too`
      return Promise.reject(new TypeError(message))
    }
    return this.#tryAtOnce(direct, from, options, from.length) ?? this.#writeInTurn(from, options)
  }

  writeAll(
    direct: DirectOutput | undefined,
    data: Uint8Array | string,
    options: IoOptions | undefined,
  ): Promise<void> {
    return this.#tryAtOnce(direct, data, options, undefined) ?? this.#writeAllInTurn(data, options)
  }

  /** Writes all of `data` and gives the call's promise, or writes nothing and gives nothing. */
  #tryAtOnce<T>(
    direct: DirectOutput | undefined,
    data: Uint8Array | string,
    options: IoOptions | undefined,
    result: T,
  ): Promise<T> | undefined {
    if (!direct || !this.#life.canWriteNow || !this.#chain.isPlainOutput) return undefined
    // The write in turn has the refusals, so that they stand once.
    const isData = typeof data === 'string' || isBytes(data)
    if (!isData || data.length === 0 || isCancelled(options)) return undefined
    try {
      return direct.tryWrite(data) ? proceed(result) : undefined
    } catch (error) {
      this.#life.knownFailure = error
      return Promise.reject(error)
    }
  }

  #writeInTurn(from: Uint8Array, options: IoOptions | undefined): Promise<number> {
    options = checkWait('Conduit.write', options)
    return this.#inTurn(options, async () =>
      from.length === 0 ? 0 : this.#chain.sink.write(from, options),
    )
  }

  #writeAllInTurn(data: Uint8Array | string, options: IoOptions | undefined): Promise<void> {
    options = checkWait('Conduit.writeAll', options)
    return this.#inTurn(options, () => writeAll(this.#chain.sink, data, options))
  }

  async #inTurn<T>(options: IoOptions | undefined, write: () => Promise<T>): Promise<T> {
    const conduit = this.#conduit
    checkUsable(conduit, 'write', conduit.writable, 'it is not writable')
    // Both sides share one position, so what a reader has read ahead no longer comes next.
    if (conduit.seekable) conduit[HANDOVER].forget()
    return await this.#life.write(options, write)
  }
}
