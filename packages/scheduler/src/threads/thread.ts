// Invariants:
// - A call that was sent is settled, or goes back to the pool without having started. Never both.
// - Ending the thread for a cancelled call takes no other caller's call with it.
// - The thread holds the process open while it has a call or is ending, and not while it is idle.
import { channel } from 'node:diagnostics_channel'
import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads'
import { ownTimers } from '@x/internal'
import { ThreadCrashError } from '../errors.js'
import { takeMessage } from '../runtime.js'
import { unpackError } from './error-transport.js'
import { launch } from './launch.js'
import type { Offload, ThreadHost } from './offload.js'
import { type Reply, type Request, unreadable } from './protocol.js'
import { type Sent, SentCalls } from './sent-calls.js'

/** Calls that were sent ahead go back to the pool when the thread is silent for this long. */
const STALL_MS = 10
/** How long the module's tasks get to clean up when their thread is stopped. */
const STOP_MS = 1000
/** A thread that is being ended is not waited for longer: it may be stuck in a system call. */
const EXIT_MS = 100

/** A timer that does not hold the process open. */
function inBackground(ms: number, fire: () => void): NodeJS.Timeout {
  return ownTimers().setTimeout(fire, ms).unref()
}

function crashOf({ name }: Offload, code: number, cause: unknown): ThreadCrashError {
  const why = cause instanceof Error ? `crashed: ${cause.message}` : `exited with code ${code}`
  const options = cause === undefined ? undefined : { cause }
  return new ThreadCrashError(`Cannot finish "${name}": its thread ${why}`, options)
}

/** One worker thread of a pool, from its start to its exit. */
export class Thread {
  readonly #host: ThreadHost
  readonly #worker: Worker
  /** Carries requests and replies. It never holds the process open: the worker does that. */
  readonly #port: MessagePort
  readonly #sent = new SentCalls()
  /** How many replies have come. Until the first one, the module may still be loading. */
  #replies = 0
  /** Set while calls that were sent ahead are watched for a stall. */
  #stallTimer: NodeJS.Timeout | undefined
  /** Takes the next, harsher step if the thread does not end when it is told to. */
  #endTimer: NodeJS.Timeout | undefined
  /** Set for good once the thread was told to end, or has ended. It then takes no more calls. */
  #ending = false

  constructor(host: ThreadHost) {
    const { port1, port2 } = new MessageChannel()
    const errors = new MessageChannel()
    this.#host = host
    this.#port = port1
    this.#worker = launch(
      { module: host.module, port: port2, errors: errors.port2, slots: this.#sent.slots },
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

  /** The pool sends a call to the thread whose load is least. */
  get load(): number {
    return this.#ending ? Infinity : this.#sent.length
  }

  /** Whether a caller waits for it, or a cancelled call is still cleaning up on it. */
  get isNeeded(): boolean {
    return this.#sent.areNeeded
  }

  /** While it loads its module, it holds the process open only if some call waits in the pool. */
  updateHold(): void {
    if (this.#replies > 0 || this.#ending) return
    if (this.#host.pending > 0 || this.isNeeded) this.#worker.ref()
    else this.#worker.unref()
  }

  accepts(call: Offload): boolean {
    return !this.#ending && this.#sent.hasRoomFor(call)
  }

  send(call: Offload): void {
    const id = this.#sent.prepare()
    try {
      this.#port.postMessage([id, call.name, call.args] satisfies Request, call.transferList)
    } catch (error) {
      if (this.#sent.length === 0) this.#worker.unref()
      call.waiter.fail(error)
      return
    }
    const sent = this.#sent.add(id, call)
    call.withdraw = () => this.#cancel(sent)
    if (this.#sent.length === 1) this.#worker.ref()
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

  /** The caller has left. */
  #cancel(sent: Sent): void {
    const { killAfter } = this.#host
    if (this.#sent.takeBack(sent)) {
      if (this.#replies === 0 && killAfter < Infinity) this.#watchLoading(sent)
      return
    }
    sent.state = 'cancelled'
    this.#port.postMessage(sent.id satisfies Request)
    if (killAfter < Infinity) sent.killTimer = inBackground(killAfter, () => this.#kill(sent))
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
    sent.killTimer = inBackground(this.#host.loadPatience, check)
  }

  /** Ends the thread if `sent` still holds it up. */
  #kill(sent: Sent): void {
    // First take back what follows, or the thread might start one of those as it is ended.
    const returned = this.#sent.reclaim()
    this.#drain()
    if (this.#sent.isLastOfUse(sent)) this.#terminate()
    this.#host.onChange(returned)
  }

  /** A call that proves long must not hold up those behind it while another thread is free. */
  #watchForStall(): void {
    const replies = this.#replies
    this.#stallTimer = inBackground(STALL_MS, () => {
      this.#stallTimer = undefined
      if (this.#sent.length < 2) return
      if (this.#replies === replies) this.#host.onChange(this.#sent.reclaim())
      else this.#watchForStall()
    })
  }

  /** Settles every reply that has arrived, without waiting for its event. */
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

  /** Replies come in order, so one that cannot be read is that of the oldest call. */
  #settleUnreadable(cause: unknown): void {
    const { oldest } = this.#sent
    const call = oldest && this.#answered(oldest.id, false)
    call?.waiter.fail(unreadable(`the result of "${call.name}"`, cause))
  }

  /** Forgets a call that has had its reply, and gives it if its caller still waits. */
  #answered(id: number, quick: boolean): Offload | undefined {
    const sent = this.#sent.answer(id, quick)
    if (sent === undefined) return undefined
    this.#replies++
    if (this.#sent.length === 0 && !this.#ending) this.#worker.unref()
    return sent.state === 'awaited' ? sent.call : undefined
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
    // Thread channels listen for this, so that nobody waits for a thread that died at work. Through
    // a diagnostics channel, neither package has to export anything for it.
    const crashed = this.#sent.length > 0 || !expected
    channel('@x/scheduler:thread-exit').publish({ threadId, crashed })
    this.#leavePool(this.#failOrReturn(code, cause))
  }

  /** Fails the calls that have ended with the thread, and gives those that another can run. */
  #failOrReturn(code: number, cause: unknown): Offload[] {
    const returned: Offload[] = []
    for (const sent of this.#sent.abandon()) {
      const { call } = sent
      // A thread that never answered may be unable to start, and must not be tried for ever.
      const canBeResent = this.#replies > 0 && !call.transferList
      if (canBeResent && this.#sent.takeBack(sent)) returned.push(call)
      else call.waiter.fail(crashOf(call, code, cause))
    }
    return returned
  }
}
