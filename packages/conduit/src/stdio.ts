import { constants, openSync, writeSync } from 'node:fs'
import { Socket } from 'node:net'
import { Writable } from 'node:stream'
import type { IoOptions } from '@x/buffer'
import { ownTimers } from '@x/internal'
import { DEVICE_POLL_MS } from './files/read-ahead.js'
import { canPollTerminals, stdinHoldsProcess } from './runtime.js'
import { StreamConduit } from './stream-conduit.js'
import { canReopenDescriptors } from './system.js'

/** Holds the process open while a read waits, where the stream does not. */
class HoldingInput extends StreamConduit {
  protected override async readRaw(into: Uint8Array, options?: IoOptions): Promise<number> {
    const hold = ownTimers().setInterval(() => {}, 60_000)
    return await super.readRaw(into, options).finally(() => ownTimers().clearInterval(hold))
  }
}

/**
 * A new conduit over standard input. What it has not read or peeked stays in `process.stdin`.
 *
 * @example
 * ```ts
 * import { stdin } from '@x/conduit'
 *
 * await using input = stdin()
 * let size = 0
 * for await (const chunk of input) size += chunk.length
 * ```
 */
export function stdin(): StreamConduit {
  const readable = process.stdin
  const Input = stdinHoldsProcess ? StreamConduit : HoldingInput
  return new Input(
    { readable },
    { name: 'standard input', textual: readable.isTTY, borrowed: true },
  )
}

/**
 * A new conduit over standard output. Closing it flushes, and leaves `process.stdout` open.
 *
 * @example
 * ```ts
 * import { stdout } from '@x/conduit'
 *
 * await using output = stdout()
 * await output.writeAll('hello\n') // => hello
 * ```
 */
export function stdout(): StreamConduit {
  return output(process.stdout, 'standard output')
}

/**
 * A new conduit over standard error. Closing it flushes, and leaves `process.stderr` open.
 *
 * @example
 * ```ts
 * import { stderr } from '@x/conduit'
 *
 * await using errors = stderr()
 * await errors.writeAll('warning: no input\n')
 * ```
 */
export function stderr(): StreamConduit {
  return output(process.stderr, 'standard error')
}

/**
 * Node's own stream serves for a pipe. For a file it ignores a short write, as on a full disk, and
 * for a terminal it blocks the event loop while Ctrl-S holds the output.
 */
function output(stream: NodeJS.WriteStream & { fd?: number }, name: string): StreamConduit {
  const { fd, isTTY: textual } = stream
  const isPipe = !textual && (stream as Writable) instanceof Socket
  const target = fd === undefined || isPipe ? undefined : textual ? terminal(fd) : fd
  if (target === undefined) {
    return new StreamConduit({ writable: stream }, { name, textual, borrowed: true })
  }
  const writable = Object.assign(descriptorStream(target), { fd })
  return new StreamConduit({ writable }, { name, textual })
}

const terminals = new Map<number, number>()

/** A descriptor of the same terminal that never blocks. Only Linux can open one anew. */
function terminal(fd: number): number | undefined {
  if (!canReopenDescriptors || !canPollTerminals || terminals.has(fd)) return terminals.get(fd)
  const flags = constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY
  try {
    return terminals.set(fd, openSync(`/proc/self/fd/${fd}`, flags)).get(fd)
  } catch {
    // The terminal may be another user's, as after `su`.
    return undefined
  }
}

/** Writes at once, as Node does, so that the output stays in order with `console.log`. */
function descriptorStream(fd: number): Writable {
  let retry: NodeJS.Timeout | undefined
  const writeFrom = (chunk: Uint8Array, start: number, done: (error?: Error) => void): void => {
    let at = start
    try {
      while (at < chunk.length) at += writeSync(fd, chunk, at)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') done(error as Error)
      else
        retry = ownTimers().setTimeout(writeFrom, at > start ? 1 : DEVICE_POLL_MS, chunk, at, done)
      return
    }
    done()
  }
  return new Writable({
    write: (chunk, _encoding, done) => writeFrom(chunk, 0, done),
    destroy(error, done) {
      ownTimers().clearTimeout(retry)
      done(error)
    },
  })
}
