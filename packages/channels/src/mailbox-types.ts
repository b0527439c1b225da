import type { Task, TaskOptions, WaitOptions } from '@x/scheduler'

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
