import { checkCount, warnOnce } from '@x/internal'
import { WaitList } from '@x/scheduler'
import { ChannelClosedError } from './errors.js'
import type { Address } from './mailbox-types.js'

/** The end of a peer. `crash` is set for a supervised task that failed. */
export interface Notice {
  readonly peer: Address<never>
  readonly crash?: { cause: unknown } | undefined
}

/** The owner of a mailbox, or a task that is linked to it, has ended. */
export class PeerEndedError extends Error {
  override readonly name = 'PeerEndedError'
  readonly code = 'ERR_PEER_ENDED'
  /** The `owner`, or what `spawn` returned. */
  readonly peer: Address<never>

  /** @param crash What a supervised task threw. */
  constructor(peer: Address<never>, crash?: { cause: unknown }) {
    const detail = crash?.cause instanceof Error ? `: ${crash.cause.message}` : ''
    super(`Cannot receive: "${peer.name}" has ${crash ? 'failed' : 'ended'}${detail}`, crash)
    this.peer = peer
  }
}

/** Stands for a linked task whose notice is only counted. */
const SOME_TASK: Address<never> = {
  name: 'a linked task, beyond maxNotices',
  ended: true,
  send: (message) => Promise.reject(new ChannelClosedError('send', [message])),
  trySend(message) {
    throw new ChannelClosedError('send', [message])
  },
}

/** So many unreceived notices suggest an owner that never asks for them. */
const SUSPICIOUS = 10_000

function warnOfCrash({ peer, crash }: Notice, why: string): void {
  if (!crash) return
  process.emitWarning(new Error(`"${peer.name}" has failed, and ${why}: ${crash.cause}`, crash))
}

/**
 * The notices that a mailbox has not given out yet. It keeps `limit` of plain ends and as many of
 * crashes, so that the many cannot crowd out the few. Of further ones it keeps only their number.
 * Without a limit it keeps all, since an owner may start any number of tasks before it asks.
 */
export class Notices {
  readonly #limit: number
  readonly #warnAbove: number
  readonly #kept = new WaitList<Notice>()
  readonly #counts = { ends: 0, crashes: 0, beyond: 0 }

  constructor(limit: number | undefined) {
    this.#limit = checkCount('maxNotices', limit ?? Infinity, 0)
    this.#warnAbove = limit === undefined ? SUSPICIOUS : Infinity
  }

  /** @param always For the one notice of the owner's end. */
  add(notice: Notice, always: boolean): void {
    const kind = notice.crash ? 'crashes' : 'ends'
    if (always || this.#counts[kind] < this.#limit) {
      this.#counts[kind]++
      this.#kept.add(notice)
      if (this.#kept.length > this.#warnAbove) {
        warnOnce(
          'X_UNRECEIVED_NOTICES',
          `A mailbox holds more than ${SUSPICIOUS} unreceived notices of linked tasks. Receive them, spawn without link, or set maxNotices`,
        )
      }
      return
    }
    this.#counts.beyond++
    warnOfCrash(notice, `its owner holds maxNotices (${this.#limit}) crashes already`)
  }

  /** For a mailbox that closes: it may never be asked again. */
  warnOfCrashes(): void {
    for (const notice of this.#kept.drain()) {
      warnOfCrash(notice, 'its owner has ended without hearing of that')
      this.#kept.add(notice)
    }
  }

  shift(): Notice | undefined {
    const notice = this.#kept.shift()
    if (notice) {
      this.#counts[notice.crash ? 'crashes' : 'ends']--
      return notice
    }
    if (this.#counts.beyond === 0) return undefined
    this.#counts.beyond--
    return { peer: SOME_TASK }
  }
}
