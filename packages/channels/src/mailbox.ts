// Invariants:
// - No waiting receiver matches a stored message or that of a waiting sender.
// - A notice is stored only while no receiver waits, and is given only when no message matches.
// - A closed mailbox has no waiters.

import { inspect } from 'node:util'
import { checkCount, checkKeys, checkWait, summary } from '@x/internal'
import {
  go,
  isCancelled,
  shield,
  suspend,
  type TaskOptions,
  throwIfCancelled,
  type Waiter,
  WaitList,
} from '@x/scheduler'
import { ChannelClosedError } from './errors.js'
import { untilClosed } from './iterate.js'
import type {
  Address,
  LinkOptions,
  Mailbox,
  MailboxOptions,
  ReceiveOptions,
  Spawned,
  SpawnOptions,
} from './mailbox-types.js'
import { type Notice, Notices, PeerEndedError } from './notices.js'
import { LINK, MAILBOX, RECEIVE, SPAWN } from './options.js'

type Match<T> = ((message: T) => boolean) | undefined
type Peer = { notify(notice: Notice): void }
/** A stored message, and the function that takes it out of the list from any position. */
type Held<T> = { message: T; remove?: () => void }
type WaitingReceive<T> = { match: Match<T>; waiter: Waiter<T> }

class Inbox<T, Owner> implements Mailbox<T, Owner> {
  readonly address: Address<T>
  readonly owner: Owner
  /** Who is told when this one closes: the tasks that it spawned, and its owner. `spawn` adds them. */
  readonly peers = new Set<Peer>()
  readonly #capacity: number
  /** Oldest first, as are the receivers and the senders that wait. */
  readonly #messages = new WaitList<Held<T>>()
  /** The ends of peers that no receive has thrown yet. */
  readonly #notices: Notices
  readonly #receivers = new WaitList<WaitingReceive<T>>()
  readonly #senders = new WaitList<{ message: T; waiter: Waiter<void> }>()
  #closed = false
  /** Set by `notify`. It outlasts the notice, which only one receive gets. */
  #ownerEnded = false

  constructor(owner: Owner, options: MailboxOptions | undefined) {
    const inbox = this
    const name = options?.name ?? 'mailbox'
    this.owner = owner
    this.#capacity = checkCount('capacity', options?.capacity ?? 64, 0)
    this.#notices = new Notices(options?.maxNotices ?? undefined)
    this.address = {
      name,
      get ended() {
        return inbox.#closed
      },
      ...{ [inspect.custom]: () => summary('Address', { name, ended: this.#closed }) },
      trySend: (message) => this.#put(message),
      send: (message, options) =>
        suspend(
          `room in mailbox "${name}"`,
          (waiter) =>
            this.#put(message) ? waiter.resume() : this.#senders.add({ message, waiter }),
          checkWait('Address.send', options),
        ),
    }
  }

  get length(): number {
    return this.#messages.length
  }

  receive(options?: ReceiveOptions<T>): Promise<T> {
    checkKeys('Mailbox.receive', options, RECEIVE)
    return this.#receive(options, false)
  }

  /** @param isLoop A loop ends with the owner, also if another receive has taken that notice. */
  #receive(options: ReceiveOptions<T> | undefined, isLoop: boolean): Promise<T> {
    const { match, timeout } = options ?? {}
    const register = (waiter: Waiter<T>): (() => void) | undefined => {
      const found = this.tryReceive(match)
      if (found) return void waiter.resume(found.value)
      const ended = this.#notices.shift()
      if (ended) throw new PeerEndedError(ended.peer, ended.crash)
      if (this.#closed || (isLoop && this.#ownerEnded)) throw new ChannelClosedError('receive')
      return this.#receivers.add({ match, waiter })
    }
    return suspend(`a message in mailbox "${this.address.name}"`, register, {
      signal: options?.signal,
      timeout,
    })
  }

  tryReceive(match?: Match<T>): { value: T } | undefined {
    const wanted = (message: T): boolean => !match || match(message)
    const held = this.#messages.find(({ message }) => wanted(message))
    // A mailbox that is full of other messages must not keep the wanted one out.
    const sender = this.#senders.find(({ message }) => held !== undefined || wanted(message))
    sender?.waiter.resume()
    if (!held) return sender && { value: sender.message }
    held.remove?.()
    if (sender) this.#hold(sender.message)
    return { value: held.message }
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return untilClosed((own) =>
      this.#receive(own, true).catch((error: unknown) => {
        const orphaned = error instanceof PeerEndedError && error.peer === this.owner
        throw orphaned ? new ChannelClosedError('receive') : error
      }),
    )
  }

  spawn<M, R>(
    body: (self: Mailbox<M, Address<T>>) => R | PromiseLike<R>,
    options?: LinkOptions,
  ): Spawned<M, R> {
    checkKeys('Mailbox.spawn', options, LINK)
    const child = new Inbox<M, Address<T>>(this.address, namedAfter(body, options))
    if (this.#closed) child.notify({ peer: this.address })
    else this.peers.add(child)
    child.peers.add({ notify: () => this.peers.delete(child) })
    if (options?.link && !options.supervise) child.peers.add(this)
    const spawned = start(child, body, options)
    if (options?.supervise)
      go(() => this.#supervise(spawned), { name: `supervise ${spawned.name}` })
    return spawned
  }

  notify(notice: Notice): void {
    const isOwner = notice.peer === this.owner
    this.#ownerEnded ||= isOwner
    if (this.#receivers.length === 0) this.#notices.add(notice, isOwner)
    // Every waiter learns of the owner's end. That of a linked task is news for one of them.
    const receivers = isOwner ? this.#receivers.drain() : [this.#receivers.shift()]
    for (const receiver of receivers) {
      receiver?.waiter.fail(new PeerEndedError(notice.peer, notice.crash))
    }
  }

  close(): void {
    if (this.#closed) return
    this.#closed = true
    this.#notices.warnOfCrashes()
    for (const { waiter } of this.#receivers.drain()) waiter.fail(new ChannelClosedError('receive'))
    for (const { waiter, message } of this.#senders.drain())
      waiter.fail(new ChannelClosedError('send', [message]))
    for (const peer of this.peers) peer.notify({ peer: this.address })
    this.peers.clear()
  }

  [Symbol.dispose](): void {
    this.close()
  }

  /** Gives the message to a receiver that wants it, or else stores it. False if there is no room. */
  #put(message: T): boolean {
    if (this.#closed) throw new ChannelClosedError('send', [message])
    const receiver = this.#receiverFor(message)
    if (receiver) {
      receiver.waiter.resume(message)
      return true
    }
    if (this.#messages.length >= this.#capacity) return false
    this.#hold(message)
    return true
  }

  /** The oldest receive that matches. One whose `match` throws gets that error, and is passed over. */
  #receiverFor(message: T): WaitingReceive<T> | undefined {
    for (;;) {
      const receiver = this.#receivers.find(({ match, waiter }) => {
        try {
          return !match || match(message)
        } catch (error) {
          // Failing it takes it off the list, so the search has to stop, and begin again.
          waiter.fail(error)
          return true
        }
      })
      if (receiver === undefined || receiver.waiter.pending) return receiver
    }
  }

  #hold(message: T): void {
    const held: Held<T> = { message }
    held.remove = this.#messages.add(held)
  }

  /** Joining the task keeps its failure from its parent, unless nobody is left to hear of it. */
  async #supervise(peer: Spawned<never, unknown>): Promise<void> {
    let crash: Notice['crash']
    try {
      await shield(() => peer.task.join())
    } catch (cause) {
      if (peer.task.state === 'failed') crash = { cause }
    }
    if (crash && (this.#closed || isCancelled())) throw crash.cause
    this.notify({ peer, crash })
    if (peer.task.state === 'cancelled') throwIfCancelled()
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Mailbox', {
      name: this.address.name,
      length: this.length,
      capacity: this.#capacity,
      closed: this.#closed,
    })
  }
}

function namedAfter(body: { name: string }, options: MailboxOptions | undefined): MailboxOptions {
  return { ...options, name: options?.name ?? (body?.name || undefined) }
}

function start<T, R, Owner>(
  inbox: Inbox<T, Owner>,
  body: (self: Mailbox<T, Owner>) => R | PromiseLike<R>,
  options: TaskOptions | undefined,
): Spawned<T, R> {
  if (typeof body !== 'function')
    throw new TypeError(`The body must be a function, got ${typeof body}`)
  const serve = async (): Promise<R> => {
    using self = inbox
    return await body(self)
  }
  const task = go(serve, { name: inbox.address.name, signal: options?.signal })
  if (task.state === 'cancelled') inbox.close()
  return Object.assign(inbox.address, { task })
}

/**
 * A mailbox for code that was not spawned, so that it can own tasks and get their replies.
 *
 * @example
 * ```ts
 * import { mailbox } from '@x/channels'
 *
 * using me = mailbox<string>()
 * me.spawn((self) => self.owner.send('ready'))
 * console.log(await me.receive()) // => ready
 * ```
 */
export function mailbox<T>(options?: MailboxOptions): Mailbox<T> {
  checkKeys('mailbox', options, MAILBOX)
  return new Inbox<T, undefined>(undefined, options)
}

/**
 * Starts `body` as a child task with a mailbox, which closes when `body` returns.
 *
 * @example
 * ```ts
 * import { spawn } from '@x/channels'
 *
 * const printer = spawn<string>(async (self) => console.log(await self.receive())) // => hello
 * await printer.send('hello')
 * await printer.task
 * ```
 */
export function spawn<T, R = unknown>(
  body: (self: Mailbox<T>) => R | PromiseLike<R>,
  options?: SpawnOptions,
): Spawned<T, R> {
  checkKeys('spawn', options, SPAWN)
  return start(new Inbox<T, undefined>(undefined, namedAfter(body, options)), body, options)
}
