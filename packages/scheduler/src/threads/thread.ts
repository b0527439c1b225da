import { channel } from 'node:diagnostics_channel'
import { clearTimeout, setTimeout } from 'node:timers'
import {
  MessageChannel,
  type MessagePort,
  type ResourceLimits,
  receiveMessageOnPort,
  type Transferable,
  Worker,
} from 'node:worker_threads'
import { ThreadCrashError } from '../errors.js'
import type { Waiter } from '../tasks/suspend.js'
import { unpackError } from './error-transport.js'
import { type Reply, type Request, SLOTS, TAKEN_BACK, type ThreadData } from './protocol.js'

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
  onExit(thread: Thread): void
}

interface Sent {
  readonly id: number
  /** Unset once the call was cancelled or taken back. */
  call: Offload | undefined
  killTimer?: NodeJS.Timeout
}

/** Calls that were sent ahead go back to the pool when the thread is silent for this long. */
const STALL_MS = 10
const LAST_ID = 2 ** 30

/** One worker thread, and the calls that it has not answered. */
export class Thread {
  readonly #host: ThreadHost
  readonly #worker: Worker
  readonly #port: MessagePort
  readonly #slots = new Int32Array(new SharedArrayBuffer(SLOTS * 4))
  readonly #sent: Sent[] = []
  /** How many calls it may hold. Grows while they are quick, so that long ones stay balanced. */
  #depth = 1
  #lastId = 0
  #replies = 0
  #stallTimer: NodeJS.Timeout | undefined
  #ending = false

  constructor(host: ThreadHost) {
    const { port1, port2 } = new MessageChannel()
    const workerData: ThreadData = { module: host.module, port: port2, slots: this.#slots }
    const entry = new URL('./thread-worker.js', import.meta.url)
    this.#host = host
    this.#port = port1
    // A file as the entry would be refused when the process inherits --input-type.
    this.#worker = new Worker(`import(${JSON.stringify(entry.href)})`, {
      eval: true,
      workerData,
      transferList: [port2],
      resourceLimits: host.resourceLimits,
    })
    const { threadId } = this.#worker
    let cause: unknown
    this.#worker.on('error', (error) => {
      cause = error
    })
    this.#worker.on('exit', (code) => this.#exited(threadId, code, cause))
    port1.on('message', (reply: Reply) => {
      this.#settle(reply)
      this.#drain()
      host.onChange()
    })
    port1.unref()
  }

  get load(): number {
    return this.#ending ? Infinity : this.#sent.length
  }

  /** Buffers that were moved cannot be sent again, so a call with those is never sent ahead. */
  accepts(call: Offload): boolean {
    return this.load < (call.transferList ? 1 : this.#depth)
  }

  send(call: Offload): void {
    const id = (this.#lastId % LAST_ID) + 1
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

  terminate(): void {
    this.#ending = true
    this.#worker.ref()
    void this.#worker.terminate()
  }

  #takeBack({ id }: Sent): boolean {
    return Atomics.compareExchange(this.#slots, id % SLOTS, id, TAKEN_BACK) === id
  }

  #cancel(sent: Sent): void {
    sent.call = undefined
    if (this.#takeBack(sent)) return
    this.#port.postMessage(sent.id satisfies Request)
    if (this.#host.killAfter === Infinity) return
    sent.killTimer = setTimeout(() => this.#kill(sent), this.#host.killAfter).unref()
  }

  #kill(sent: Sent): void {
    // First take back what follows, or the thread might start one of those as it is ended.
    const returned = this.#reclaim()
    this.#drain()
    const [head, ...rest] = this.#sent
    if (head === sent && rest.every(({ call }) => !call)) this.terminate()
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
    this.#stallTimer = setTimeout(() => {
      this.#stallTimer = undefined
      if (this.#sent.length < 2) return
      if (this.#replies === replies) this.#host.onChange(this.#reclaim())
      else this.#watchForStall()
    }, STALL_MS).unref()
  }

  #drain(): void {
    for (
      let next = receiveMessageOnPort(this.#port);
      next;
      next = receiveMessageOnPort(this.#port)
    ) {
      this.#settle(next.message)
    }
  }

  #settle([status, value, quick]: Reply): void {
    const { call, killTimer } = this.#sent.shift() as Sent
    clearTimeout(killTimer)
    this.#replies++
    this.#depth = quick ? Math.min(this.#depth * 2, SLOTS) : 1
    if (this.#sent.length === 0 && !this.#ending) this.#worker.unref()
    if (!call) return
    call.withdraw = undefined
    if (status === 'ok') call.waiter.resume(value)
    else call.waiter.fail(unpackError(value))
  }

  #exited(threadId: number, code: number, cause: unknown): void {
    const expected = this.#ending
    this.#ending = true
    this.#drain()
    this.#port.close()
    clearTimeout(this.#stallTimer)
    if (cause !== undefined && this.#sent.length === 0) {
      process.emitWarning(
        new ThreadCrashError(`An idle thread of ${this.#host.module} crashed: ${cause}`, { cause }),
      )
    }
    // Thread channels listen for this, so that nobody waits for a thread that died at work.
    const crashed = this.#sent.length > 0 || !expected
    channel('@x/scheduler:thread-exit').publish({ threadId, crashed })
    const returned: Offload[] = []
    for (const sent of this.#sent.splice(0)) {
      const { call } = sent
      clearTimeout(sent.killTimer)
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
    this.#host.onExit(this)
    this.#host.onChange(returned)
  }
}
