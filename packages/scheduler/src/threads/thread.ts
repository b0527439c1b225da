import { channel } from 'node:diagnostics_channel'
import {
  MessageChannel,
  type MessagePort,
  type ResourceLimits,
  type Transferable,
  type Worker,
} from 'node:worker_threads'
import { ownTimers } from '@x/internal'
import { ThreadCrashError } from '../errors.js'
import { takeMessage } from '../runtime.js'
import type { Waiter } from '../tasks/wait.js'
import { unpackError } from './error-transport.js'
import { launch } from './launch.js'
import { nextId, type Reply, type Request, SLOTS, TAKEN_BACK, unreadable } from './protocol.js'

/** One `offload`, from the queue to its reply. */
export interface Offload {
  readonly name: string
  readonly args: unknown[]
  readonly transferList: readonly Transferable[] | undefined
  readonly waiter: Waiter<unknown>
  /** Withdraws the call from where it is now. */
  withdraw: (() => void) | undefined
}

export interface ThreadHost {
  readonly module: string
  readonly killAfter: number
  readonly resourceLimits: ResourceLimits | undefined
  /** The thread can take more, or gives back calls that it will not start. */
  onChange(returned?: Offload[]): void
  /** The thread gives up its place. This can be said twice. */
  onExit(thread: Thread): void
  report(error: unknown): void
  /** How long a module may go on loading after a caller has given up. */
  loadPatience: number
  /** The calls that were accepted and have not settled. */
  readonly pending: number
}

interface Sent {
  readonly id: number
  /** Unset once the call was cancelled or taken back. */
  call: Offload | undefined
  /** Set if it was cancelled after it had started. */
  cancelled?: boolean
  killTimer?: NodeJS.Timeout
}

/** Calls that were sent ahead go back to the pool when the thread is silent for this long. */
const STALL_MS = 10
/** How long the module's tasks get to clean up when their thread is stopped. */
const STOP_MS = 1000
/** A thread that is being ended is not waited for longer: it may be stuck in a system call. */
const EXIT_MS = 100

/** One worker thread, and the calls that it has not answered. */
export class Thread {
  readonly #host: ThreadHost
  readonly #worker: Worker
  readonly #port: MessagePort
  readonly #slots = new Int32Array(new SharedArrayBuffer(SLOTS * 4))
  /** Oldest first. */
  readonly #sent: Sent[] = []
  /** How many calls it may hold. Grows while they are quick, so that long ones stay balanced. */
  #depth = 1
  #lastId = 0
  #replies = 0
  #stallTimer: NodeJS.Timeout | undefined
  #endTimer: NodeJS.Timeout | undefined
  #ending = false

  constructor(host: ThreadHost) {
    const { port1, port2 } = new MessageChannel()
    const errors = new MessageChannel()
    this.#host = host
    this.#port = port1
    this.#worker = launch(
      { module: host.module, port: port2, errors: errors.port2, slots: this.#slots },
      host.resourceLimits,
    )
    const { threadId } = this.#worker
    let cause: unknown
    this.#worker.on('error', (error) => {
      cause = error
    })
    this.#worker.on('exit', (code) => this.#exited(threadId, code, cause))
    const goOn = (): void => {
      this.#drain()
      host.onChange()
    }
    port1.on('message', (reply: Reply) => {
      this.#settle(reply)
      goOn()
    })
    port1.on('messageerror', (error) => {
      this.#settleUnreadable(error)
      goOn()
    })
    port1.unref()
    errors.port1.on('message', (packed) => host.report(unpackError(packed)))
    errors.port1.on('messageerror', (error) =>
      host.report(unreadable(`an error of ${host.module}`, error)),
    )
    errors.port1.unref()
  }

  get load(): number {
    return this.#ending ? Infinity : this.#sent.length
  }

  /** Whether a caller waits for it, or a cancelled call is still cleaning up on it. */
  get isNeeded(): boolean {
    return this.#sent.some(({ call, cancelled }) => call !== undefined || cancelled)
  }

  /** While it loads its module, it holds the process open only if some call waits in the pool. */
  updateHold(): void {
    if (this.#replies > 0 || this.#ending) return
    if (this.#host.pending > 0 || this.isNeeded) this.#worker.ref()
    else this.#worker.unref()
  }

  /** Buffers that were moved cannot be sent again, so a call with those is never sent ahead. */
  accepts(call: Offload): boolean {
    return this.load < (call.transferList ? 1 : this.#depth)
  }

  send(call: Offload): void {
    const id = nextId(this.#lastId)
    Atomics.store(this.#slots, id % SLOTS, id)
    try {
      this.#port.postMessage([id, call.name, call.args] satisfies Request, call.transferList)
    } catch (error) {
      if (this.#sent.length === 0) this.#worker.unref()
      call.waiter.fail(error)
      return
    }
    this.#lastId = id
    const sent: Sent = { id, call }
    call.withdraw = () => this.#cancel(sent)
    if (this.#sent.push(sent) === 1) this.#worker.ref()
    else if (!this.#stallTimer) this.#watchForStall()
  }

  /** Asks the thread to end, and ends it if it does not. */
  stop(): void {
    if (this.#ending) return
    this.#ending = true
    this.#worker.ref()
    this.#port.postMessage('stop' satisfies Request)
    this.#endTimer = ownTimers().setTimeout(() => this.#terminate(), STOP_MS)
  }

  #terminate(): void {
    this.#ending = true
    this.#worker.ref()
    void this.#worker.terminate()
    ownTimers().clearTimeout(this.#endTimer)
    this.#endTimer = ownTimers().setTimeout(() => this.#leavePool([]), EXIT_MS)
  }

  #leavePool(returned: Offload[]): void {
    this.#host.onExit(this)
    this.#host.onChange(returned)
  }

  #takeBack({ id }: Sent): boolean {
    return Atomics.compareExchange(this.#slots, id % SLOTS, id, TAKEN_BACK) === id
  }

  #cancel(sent: Sent): void {
    sent.call = undefined
    const { killAfter } = this.#host
    if (!this.#takeBack(sent)) {
      sent.cancelled = true
      this.#port.postMessage(sent.id satisfies Request)
      if (killAfter < Infinity)
        sent.killTimer = ownTimers()
          .setTimeout(() => this.#kill(sent), killAfter)
          .unref()
    } else if (this.#replies === 0 && killAfter < Infinity) {
      this.#watchLoading(sent)
    }
  }

  /**
   * Loading serves all later calls, so it goes on. It may also hang, so it is started afresh if it
   * still holds up a call later. The next load gets twice as long, so that a slow one succeeds.
   */
  #watchLoading(sent: Sent): void {
    const check = (): void => {
      if (this.#ending) return
      if (this.#host.pending === 0) {
        this.#watchLoading(sent)
      } else {
        this.#host.loadPatience *= 2
        this.#kill(sent)
      }
    }
    sent.killTimer = ownTimers().setTimeout(check, this.#host.loadPatience).unref()
  }

  #kill(sent: Sent): void {
    // First take back what follows, or the thread might start one of those as it is ended.
    const returned = this.#reclaim()
    this.#drain()
    const [head, ...rest] = this.#sent
    if (head === sent && rest.every(({ call }) => !call)) this.#terminate()
    this.#host.onChange(returned)
  }

  /** Takes back the calls behind the first that have not started. */
  #reclaim(): Offload[] {
    const returned: Offload[] = []
    for (const sent of this.#sent.slice(1).reverse()) {
      if (!sent.call || !this.#takeBack(sent)) continue
      returned.unshift(sent.call)
      sent.call = undefined
    }
    this.#depth = 1
    return returned
  }

  #watchForStall(): void {
    const replies = this.#replies
    this.#stallTimer = ownTimers()
      .setTimeout(() => {
        this.#stallTimer = undefined
        if (this.#sent.length < 2) return
        if (this.#replies === replies) this.#host.onChange(this.#reclaim())
        else this.#watchForStall()
      }, STALL_MS)
      .unref()
  }

  #drain(): void {
    for (;;) {
      let received: { message: Reply } | undefined
      try {
        received = takeMessage<Reply>(this.#port)
      } catch (error) {
        this.#settleUnreadable(error)
        continue
      }
      if (!received) return
      this.#settle(received.message)
    }
  }

  #settle([id, status, value, quick]: Reply): void {
    const call = this.#answered(id, quick)
    if (status === 'ok') call?.waiter.resume(value)
    else call?.waiter.fail(unpackError(value))
    // A module that failed stays failed on its thread, so the next call gets a new one.
    if (status === 'unloadable' && this.#sent.length === 0) this.stop()
  }

  #settleUnreadable(cause: unknown): void {
    const [oldest] = this.#sent
    const call = oldest && this.#answered(oldest.id, false)
    call?.waiter.fail(unreadable(`the result of "${call.name}"`, cause))
  }

  /** Forgets a call that has had its reply, and gives it if its caller still waits. */
  #answered(id: number, quick: boolean): Offload | undefined {
    const index = this.#sent.findIndex((sent) => sent.id === id)
    if (index < 0) return undefined
    const { call, killTimer } = (
      index === 0 ? this.#sent.shift() : this.#sent.splice(index, 1)[0]
    ) as Sent
    ownTimers().clearTimeout(killTimer)
    this.#replies++
    this.#depth = quick ? Math.min(this.#depth * 2, SLOTS) : 1
    if (this.#sent.length === 0 && !this.#ending) this.#worker.unref()
    if (call) call.withdraw = undefined
    return call
  }

  #exited(threadId: number, code: number, cause: unknown): void {
    const expected = this.#ending
    this.#ending = true
    this.#drain()
    this.#port.close()
    ownTimers().clearTimeout(this.#stallTimer)
    ownTimers().clearTimeout(this.#endTimer)
    if (cause !== undefined && this.#sent.length === 0) {
      this.#host.report(
        new ThreadCrashError(`An idle thread of ${this.#host.module} crashed: ${cause}`, { cause }),
      )
    }
    // Thread channels listen for this, so that nobody waits for a thread that died at work.
    const crashed = this.#sent.length > 0 || !expected
    channel('@x/scheduler:thread-exit').publish({ threadId, crashed })
    const returned: Offload[] = []
    for (const sent of this.#sent.splice(0)) {
      const { call } = sent
      ownTimers().clearTimeout(sent.killTimer)
      if (!call) continue
      call.withdraw = undefined
      // A thread that never answered may be unable to start, and must not be tried for ever.
      if (this.#replies > 0 && !call.transferList && this.#takeBack(sent)) {
        returned.push(call)
        continue
      }
      const why = cause instanceof Error ? `crashed: ${cause.message}` : `exited with code ${code}`
      const message = `Cannot finish "${call.name}": its thread ${why}`
      call.waiter.fail(new ThreadCrashError(message, cause === undefined ? undefined : { cause }))
    }
    this.#leavePool(returned)
  }
}
