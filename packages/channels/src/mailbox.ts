// Invariant: no waiting receiver matches a stored message or that of a waiting sender.

import { inspect } from 'node:util'
import { checkCount, checkKeys, checkWait, summary } from '@x/internal'
import {
  go,
  isCancelled,
  shield,
  suspend,
  type Task,
  type TaskOptions,
  throwIfCancelled,
  type Waiter,
  WaitList,
  type WaitOptions,
} from '@x/scheduler'
import { ChannelClosedError } from './errors.js'
import { untilClosed } from './iterate.js'
import { type Notice, Notices } from './notices.js'
import { LINK, MAILBOX, RECEIVE, SPAWN } from './options.js'

/** Where messages of type `T` can be sent. It can itself travel in a message. */
export interface Address<T> {
  /** The mailbox's name, as errors and the task tree show it. */
  readonly name: string
  /** Whether its mailbox is closed. */
  readonly ended: boolean
  /** Waits for room. Cancelled, it sent nothing. Throws `ChannelClosedError` once it has ended. */
  readonly send: (message: T, options?: WaitOptions) => Promise<void>
  /** Sends if that needs no wait. Throws `ChannelClosedError` once it has ended. */
  trySend(message: T): boolean
}

/** The address of a spawned task. */
export interface Spawned<T, R> extends Address<T> {
  /** The task that runs the body. Await it for the result. */
  readonly task: Task<R>
}

/** Options of `mailbox`. */
export interface MailboxOptions {
  /** The messages that it holds before senders wait. Default 64. */
  capacity?: number | undefined
  /**
   * The unreceived notices of linked tasks that it keeps. Further ones are counted. By default it
   * keeps all, and warns when it holds more than 10,000.
   */
  maxNotices?: number | undefined
  /** Shown in errors and in the task tree. */
  name?: string | undefined
}

/** Options of `spawn`. */
export interface SpawnOptions extends MailboxOptions, TaskOptions {}

/** Options of a mailbox's `spawn`. */
export interface LinkOptions extends SpawnOptions {
  /** Asks for notice of the task's end, as a `PeerEndedError` from `receive`. */
  link?: boolean | undefined
  /** As `link`, and a failure of the task is that error's `cause`, and fails no other task. */
  supervise?: boolean | undefined
}

/** Options of a mailbox's `receive`. */
export interface ReceiveOptions<T> extends WaitOptions {
  /** Throws `TimeoutError` if nothing comes within these milliseconds. */
  timeout?: number | undefined
  /** Takes only a message that matches. The others stay, in order. */
  match?: ((message: T) => boolean) | undefined
}

/**
 * The receiving end of an address. `Owner` is the type of its `owner`.
 * `for await` ends quietly when the mailbox or its owner has ended.
 */
export interface Mailbox<T, Owner = undefined> extends AsyncIterable<T>, Disposable {
  /** The address that others send to. */
  readonly address: Address<T>
  /** The address of the mailbox that spawned this one. */
  readonly owner: Owner
  /** The messages that it holds. */
  readonly length: number
  /**
   * Waits for a message. Cancelled, it took nothing. With no message to give, it throws
   * `PeerEndedError` once for the owner's end and once for that of each linked task. All the
   * calls that are waiting when the owner ends throw it.
   */
  receive<M extends T>(options: ReceiveOptions<T> & { match(message: T): message is M }): Promise<M>
  /** Waits for the oldest message, or the oldest that matches. Cancelled, it took none. */
  receive(options?: ReceiveOptions<T>): Promise<T>
  /** Takes a message if one is at hand. */
  tryReceive(match?: (message: T) => boolean): { value: T } | undefined
  /** As the function `spawn`, with this mailbox as the owner. */
  spawn<M, R = unknown>(
    body: (self: Mailbox<M, Address<T>>) => R | PromiseLike<R>,
    options?: LinkOptions,
  ): Spawned<M, R>
  /** Ends the address, and tells the tasks that it spawned. Held messages can still be received. */
  close(): void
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

type Match<T> = ((message: T) => boolean) | undefined
type Peer = { notify(notice: Notice): void }
type Held<T> = { message: T; remove?: () => void }

class Inbox<T, Owner> implements Mailbox<T, Owner> {
  readonly address: Address<T>
  readonly owner: Owner
  /** Who is told when this one closes. */
  readonly peers = new Set<Peer>()
  readonly #capacity: number
  readonly #messages = new WaitList<Held<T>>()
  readonly #notices: Notices
  readonly #receivers = new WaitList<{ match: Match<T>; waiter: Waiter<T> }>()
  readonly #senders = new WaitList<{ message: T; waiter: Waiter<void> }>()
  #closed = false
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

  #put(message: T): boolean {
    if (this.#closed) throw new ChannelClosedError('send', [message])
    for (let failed = true; failed; ) {
      failed = false
      const receiver = this.#receivers.find(({ match, waiter }) => {
        try {
          return !match || match(message)
        } catch (error) {
          // The fault is the receiver's. Failing it takes it off the list, so look again.
          waiter.fail(error)
          failed = true
          return true
        }
      })
      if (!receiver || failed) continue
      receiver.waiter.resume(message)
      return true
    }
    if (this.#messages.length >= this.#capacity) return false
    this.#hold(message)
    return true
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
