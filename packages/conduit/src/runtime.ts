// Where Bun and Deno differ from Node. Nothing else in this package asks which runtime it is on,
// so a workaround can be removed here once its runtime is mended.

import { readFileSync, readlinkSync, writeSync } from 'node:fs'
import type { Readable } from 'node:stream'
import { nextTurn } from '@x/internal'

const isBun = 'Bun' in globalThis
const isDeno = 'Deno' in globalThis

/** Bun and Deno only imitate the handle below a socket. */
export const hasNodeHandles = !isBun && !isDeno

/** Bun never reads from a `Socket` over a named pipe, and Deno refuses to make one. */
export const mustPollPipes = isBun || isDeno

/**
 * When a descriptor takes only a part of a write, Deno throws EAGAIN and does not say how much. A
 * pipe takes up to 4096 bytes whole or not at all, and a terminal has no such size.
 */
export const LARGEST_DEVICE_WRITE = isDeno ? 4096 : 2 ** 30
export const canPollTerminals = !isDeno

/** Deno may end the process while standard input is being read, if that was ever paused. */
export const stdinHoldsProcess = !isDeno

/** What holds a stream's input back, and lets it come again. */
export interface Valve {
  readonly readableFlowing: boolean | null
  pause(): unknown
  resume(): unknown
}

/**
 * Deno loses the end of a TLS stream that is paused within a read. So there the stream always flows,
 * and its handle is stopped between two reads. No public member can do that.
 */
export function valveOf(socket: Readable): Valve {
  if (!isDeno || !('encrypted' in socket)) return socket
  const inner = socket as { _handle?: { readStart(): void; readStop(): void } | null }
  let isStopped = false
  const stopIfPaused = (): void => {
    if (valve.readableFlowing || isStopped) return
    isStopped = true
    inner._handle?.readStop()
  }
  const valve = {
    readableFlowing: true,
    pause(): void {
      if (valve.readableFlowing) nextTurn(stopIfPaused)
      valve.readableFlowing = false
    },
    resume(): void {
      const wasStopped = isStopped
      ;[valve.readableFlowing, isStopped] = [true, false]
      if (wasStopped) inner._handle?.readStart()
      socket.resume()
    },
  }
  return valve
}

/**
 * Gives the function that tells whether the peer of a Unix socket has closed it fully. Both take the
 * descriptor that the socket has at the time.
 */
export function peerProbe(first: number | undefined): (fd: number | undefined) => boolean {
  if (first === undefined) return () => false
  if (isDeno) return referencesTo(first) > 2 ? () => referencesTo(first) === 2 : () => false
  // Bun gives the descriptor up when the peer has gone, and emits no event.
  return (fd) => (fd === undefined ? isBun : emptyWriteFails(fd))
}

/**
 * Reading gives EOF for both kinds of ending, but an empty write fails only after a full close.
 * That holds on macOS too, which checks the socket's state before the length (`sosendcheck`).
 * It goes past Node's stream, which would drop the unread input on failing.
 */
function emptyWriteFails(fd: number): boolean {
  try {
    writeSync(fd, '')
    return false
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'EAGAIN'
  }
}

/**
 * Deno passes on no empty write. But Linux lists how many references a socket has, and its peer
 * holds one of the three. Without `--allow-all` that list is closed, and only a real write can tell.
 */
function referencesTo(fd: number): number {
  try {
    const inode = /\d+/.exec(readlinkSync(`/proc/self/fd/${fd}`))?.[0]
    const row = new RegExp(`^\\S+ (\\w+)(?: \\w+){4} +${inode}\\b`, 'm')
    return Number.parseInt(row.exec(readFileSync('/proc/net/unix', 'latin1'))?.[1] ?? '', 16)
  } catch {
    return Number.NaN
  }
}
