// Follows the waits of a lane's jobs, to tell whether all of them wait for the lane itself.
import type { TaskNode } from '../tasks/task-node.js'
import type { Wait } from '../tasks/wait.js'
import { isJob } from './job-node.js'
import type { Lane } from './lane.js'

/** Why a task cannot go on before the lane frees a worker. */
export interface Blockage {
  /** The wait or the queued job. It is the same for as long as the blockage lasts. */
  readonly cause: Wait | TaskNode
  fail(error: Error): void
}

/** For a wait, the timers that its task also waited for when a search first met it. */
const rivalTimers = new WeakMap<Wait, Wait[]>()

function* waitsOf(node: TaskNode): Iterable<Wait> {
  for (let wait = node.waits; wait; wait = wait.next) yield wait
}

function* childrenOf(node: TaskNode): Iterable<TaskNode> {
  for (let child = node.lastChild; child; child = child.previous) yield child
}

function joinedBy({ target }: Wait): TaskNode | undefined {
  return typeof target !== 'string' && target.kind === 'task' ? target : undefined
}

// Delays and races are known by their labels, which those of another installed copy have too.
const ENDLESS_DELAY = 'a delay of Infinity ms'

function isTimer(wait: Wait): boolean {
  const { target } = wait
  if (typeof target !== 'string') return joinedBy(wait)?.role === 'timeout'
  return target.startsWith('a delay of ') && target !== ENDLESS_DELAY
}

function isRace(node: TaskNode): boolean {
  return node.role === 'scope' && (node.name === 'race' || node.name === 'any')
}

function sleepsForEver({ waits }: TaskNode): boolean {
  return waits?.target === ENDLESS_DELAY && waits.next === undefined
}

/** Whether a signal, or a task that is asleep, might yet cancel what the job waits for. */
export function mayBeInterrupted(job: TaskNode): boolean {
  const nodes = new Set([job])
  for (const node of nodes) {
    if (node.extras?.outerSignal) return true
    for (const wait of waitsOf(node)) {
      if (wait.mode?.signal || isTimer(wait)) return true
      nodes.add(joinedBy(wait) ?? node)
    }
    for (const child of childrenOf(node)) nodes.add(child)
  }
  return false
}

/** One look at a lane. If it finds no deadlock, its fields say why there may be one later. */
export class DeadlockSearch {
  /** Timers that may be in a `Promise.race` with a wait, or just as well in a `Promise.all`. */
  readonly timers = new Set<Wait>()
  /** Whether some branches of a race wait for the lane, while others may still win. */
  hasOpenRace = false
  readonly #lane: Lane
  /** The races that were met. One that is being looked at has no blockage yet. */
  readonly #races = new Map<TaskNode, Blockage | undefined>()

  constructor(lane: Lane) {
    this.#lane = lane
  }

  /** Gives a blockage for each worker, or none if some worker may go on. */
  find(): Blockage[] {
    const lane = this.#lane
    if (lane.hasWorker || lane.paused) return []
    const blockages: Blockage[] = []
    for (const job of lane.running) {
      const blockage = this.#blockage(job)
      if (blockage === undefined) return []
      blockages.push(blockage)
    }
    return blockages
  }

  #blockage(task: TaskNode): Blockage | undefined {
    const lane = this.#lane
    // The tasks that must end before `task` can, each with the wait for it, if there is one.
    const awaited = new Map<TaskNode, Wait | undefined>([[task, undefined]])
    for (const [node, join] of awaited) {
      // A time limit will end it, so it is part of no deadlock.
      if (node.role === 'timeout') continue
      if (isJob(node) && node.lane === lane && node.phase === 'queued' && node.slot < 0) {
        return { cause: join ?? node, fail: (error) => node.threw(error) }
      }
      if (isRace(node) && !node.cancellation) {
        const blockage = this.#raceBlockage(node)
        if (blockage) return blockage
        continue
      }
      for (const wait of this.#bindingWaits(node)) {
        if (wait.target === lane.submitters) return { cause: wait, fail: wait.fail.bind(wait) }
        const joined = joinedBy(wait)
        if (joined) awaited.set(joined, wait)
      }
      if (node.phase !== 'returned') continue
      for (const child of childrenOf(node)) if (!awaited.has(child)) awaited.set(child, undefined)
    }
    return undefined
  }

  /** A race is blocked only if no branch can end it. A loser that will not stop blocks it too. */
  #raceBlockage(race: TaskNode): Blockage | undefined {
    if (this.#races.has(race)) return this.#races.get(race)
    this.#races.set(race, undefined)
    let found: Blockage | undefined
    let isOpen = false
    for (const branch of childrenOf(race)) {
      const blockage = this.#blockage(branch)
      found ??= blockage
      if (!blockage && !sleepsForEver(branch)) isOpen = true
    }
    if (found && isOpen) this.hasOpenRace = true
    else this.#races.set(race, found)
    return this.#races.get(race)
  }

  /** The node's waits, less those that a timer may cut short. A later timer is a heartbeat's. */
  *#bindingWaits(node: TaskNode): Iterable<Wait> {
    const waits = [...waitsOf(node)]
    const timers = waits.filter(isTimer)
    for (const wait of waits) {
      if (typeof wait.target === 'string' || isTimer(wait)) continue
      const rivals = rivalTimers.get(wait) ?? timers
      rivalTimers.set(wait, rivals)
      while (rivals.at(-1)?.pending === false) rivals.pop()
      const rival = rivals.at(-1)
      if (rival === undefined) yield wait
      else this.timers.add(rival)
    }
  }
}
