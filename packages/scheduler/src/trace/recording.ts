import type { Channel } from 'node:diagnostics_channel'
import { inspect } from 'node:util'
import { checkCount, checkKeys, checkOptions, summary } from '@x/internal'
import {
  infoOf,
  type TaskEndMessage,
  type TaskInfo,
  taskEnds,
  taskStarts,
  type WaitInfo,
  type WaitMessage,
  waitEnds,
  waitStarts,
} from '../tasks/events.js'
import { eventLoopScheduler, type Scheduler } from '../tasks/scheduler.js'
import { liveTasks, pendingWaits } from './live.js'
import { RECORDING } from './options.js'
import { SpanLog } from './span-log.js'
import { OUTSIDE_TASKS, SpanTrace, type Trace } from './trace.js'

/** Options of `startRecording`. */
export interface RecordingOptions {
  /** How many tasks and waits to keep, of those that ended last. Default 100,000. */
  maxEvents?: number | undefined
}

/** A recording that is under way. `using` stops it. */
export interface Recording extends Disposable {
  /** Ends the recording. Calling it again gives the same trace. */
  stop(): Trace
}

interface Clock {
  readonly number: number
  /** When the recording began. What began earlier counts from here. */
  readonly start: number
}

class Recorder implements Recording {
  readonly #maxEvents: number
  readonly #log: SpanLog
  readonly #clocks = new WeakMap<Scheduler, Clock>()
  #clockCount = 0
  readonly #realClock: Clock
  /** The waits under way outside any task, which the tree does not list. */
  readonly #looseWaits = new Set<WaitInfo>()
  readonly #listeners = new Map<Channel, (message: never) => void>([
    // Nothing is noted until a task ends, but a listener gets it an exact start.
    [taskStarts, (): void => {}],
    [taskEnds, ({ task, time, outcome }: TaskEndMessage) => this.#addTask(task, time, outcome)],
    [waitStarts, ({ wait }: WaitMessage) => this.#waitBegan(wait)],
    [waitEnds, ({ wait, time }: WaitMessage) => this.#addWait(wait, time)],
  ])
  #trace: Trace | undefined

  constructor(maxEvents: number) {
    this.#maxEvents = maxEvents
    this.#log = new SpanLog(maxEvents)
    this.#realClock = { number: ++this.#clockCount, start: eventLoopScheduler.now() }
    for (const { scheduler } of liveTasks()) this.#clockOf(scheduler, scheduler.now())
    for (const [channel, listener] of this.#listeners) channel.subscribe(listener as () => void)
  }

  stop(): Trace {
    if (this.#trace) return this.#trace
    this.#unsubscribe()
    for (const node of liveTasks().reverse()) {
      // Parents come last, so each ends no earlier than its children.
      for (const wait of pendingWaits(node)) this.#addWait(wait, node.scheduler.now())
      this.#addTask(infoOf(node), node.scheduler.now(), 'unfinished')
    }
    for (const wait of this.#looseWaits) this.#addWait(wait, eventLoopScheduler.now())
    this.#trace = new SpanTrace(this.#log)
    return this.#trace
  }

  [Symbol.dispose](): void {
    this.stop()
  }

  #unsubscribe(): void {
    for (const [channel, listener] of this.#listeners) channel.unsubscribe(listener as () => void)
  }

  #waitBegan(wait: WaitInfo): void {
    if (wait.task === undefined && this.#looseWaits.size < this.#maxEvents)
      this.#looseWaits.add(wait)
  }

  #addTask(task: TaskInfo, end: number, outcome: string): void {
    const clock = this.#clockOf(task.scheduler)
    this.#log.add({
      isWait: false,
      name: task.name,
      detail: outcome,
      id: task.id,
      parentId: task.parentId ?? 0,
      blocksParent: task.kind === 'scope',
      clock: clock.number,
      start: Math.max(task.startTime, clock.start),
      end,
    })
  }

  #addWait(wait: WaitInfo, end: number): void {
    const { task } = wait
    if (task === undefined) this.#looseWaits.delete(wait)
    if (wait.isForScope) return
    const clock = task ? this.#clockOf(task.scheduler) : this.#realClock
    this.#log.add({
      isWait: true,
      name: wait.waitingFor,
      detail: task?.givenName ?? OUTSIDE_TASKS,
      id: 0,
      parentId: task?.id ?? 0,
      blocksParent: true,
      clock: clock.number,
      start: Math.max(wait.startTime, clock.start),
      end,
    })
  }

  #clockOf(scheduler: Scheduler, start = -Infinity): Clock {
    if (scheduler.now === eventLoopScheduler.now) return this.#realClock
    let clock = this.#clocks.get(scheduler)
    if (clock === undefined) {
      clock = { number: ++this.#clockCount, start }
      this.#clocks.set(scheduler, clock)
    }
    return clock
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Recording', { maxEvents: this.#maxEvents, stopped: this.#trace !== undefined })
  }
}

/**
 * Records the tasks and waits of this thread until `stop`. Those that began earlier or go on longer
 * count with the part that lies within the recording. Several recordings can run at once.
 *
 * @example
 * ```ts
 * import { delay, run } from '@x/scheduler'
 * import { startRecording } from '@x/scheduler/trace'
 *
 * using recording = startRecording()
 * await run(() => delay(5))
 * console.log(recording.stop().waits()[0]?.waitingFor) // => a delay of 5 ms
 * ```
 */
export function startRecording(options: RecordingOptions = {}): Recording {
  checkOptions(options, '{ maxEvents: 10_000 }')
  checkKeys('startRecording', options, RECORDING)
  return new Recorder(checkCount('maxEvents', options.maxEvents ?? 100_000, 1))
}
