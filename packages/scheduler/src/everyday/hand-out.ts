// The workers of `map` and its kin over an async iterable. One pull is under way at a time, and the
// puller hands each item to a free worker.
//
// A durable channel offers its messages as claims, under a global symbol. A message is then
// acknowledged when its work is done, and this package needs no dependency on @x/channels.
//
// Invariant: each claim on a durable channel's message gets a verdict. Work that returned is
// acknowledged, work that threw is retried, and what was cancelled or never begun is released.
import { CLAIMS, type Claim, hasClaims, readersAhead } from '@x/internal'
import { currentNode } from '../tasks/context.js'
import { go, shield } from '../tasks/go.js'
import { isCancelled, suspend, throwIfCancelled } from '../tasks/suspend.js'
import type { TaskNode } from '../tasks/task-node.js'
import type { Waiter } from '../tasks/wait.js'
import { WaitList } from '../tasks/wait-list.js'
import { AsyncInput } from './async-input.js'
import type { Job } from './workers.js'

interface Item<T> {
  readonly value: T
  readonly index: number
  readonly claim: Claim<T> | undefined
}

interface Input<T> {
  /** Gives nothing at the end. */
  next(index: number): Promise<Item<T> | undefined>
  close(): Promise<unknown>
}

function plainInput<T>(items: AsyncIterable<T>): Input<T> {
  const input = new AsyncInput(items)
  return {
    next: (index) =>
      input
        .next()
        .then(({ done, value }) => (done ? undefined : { value, index, claim: undefined })),
    close: () => input.close(),
  }
}

/** Its pulls end by themselves when cancelled. One that we left behind could bring a claim to nobody. */
function claimedInput<T>(claims: AsyncIterator<Claim<T>>): Input<T> {
  return {
    next: (index) =>
      claims
        .next()
        .then(({ done, value: claim }) =>
          done ? undefined : { value: claim.value, index, claim },
        ),
    close: async () => claims.return?.(),
  }
}

/** A child task waits until the verdict is stored, so that it can travel with the next pull. */
function settle(claim: Claim<unknown>, verdict: 'ack' | 'retry' | 'release'): void {
  const stored = claim.settle(verdict)
  go(() => stored, { name: verdict })
}

export async function handOut<T, R>(
  items: AsyncIterable<T>,
  job: Job<T, R>,
): Promise<R[] | undefined> {
  const { call, work, results, concurrency } = job
  const crew = currentNode() as TaskNode
  const input = hasClaims(items) ? claimedInput(items[CLAIMS]()) : plainInput(items)
  if (!hasClaims(items) && (concurrency > 1 || call === 'mapStream')) {
    readersAhead().set(crew, `${call}, through another iterator,`)
  }
  const idle = new WaitList<Waiter<Item<T> | undefined>>()
  let puller: Waiter<void> | undefined
  let workers = 0
  let open = true
  let failed = false
  let workThrew = false
  const rest = (waiter: Waiter<Item<T> | undefined>): (() => void) => {
    const leave = idle.add(waiter)
    puller?.resume()
    return leave
  }
  const worker = async (first: Item<T>): Promise<void> => {
    let item: Item<T> | undefined = first
    try {
      while (item && !failed) {
        const { value, index, claim }: Item<T> = item
        const result = await (call === 'mapStream' ? work(value, index, claim) : work(value, index))
        item = undefined
        if (results !== undefined) results[index] = result
        if (claim && call !== 'mapStream') settle(claim, 'ack')
        if (open) item = await suspend('an item', rest)
      }
      if (item?.claim) settle(item.claim, 'release')
    } catch (error) {
      failed = true
      if (item?.claim) settle(item.claim, isCancelled() ? 'release' : 'retry')
      if (isCancelled()) crew.cancel(error)
      else workThrew = true
      throw error
    }
  }
  try {
    for (let index = 0; ; index++) {
      while (failed || (workers === concurrency && idle.length === 0)) {
        await suspend('a free worker', (waiter) => {
          puller = waiter
        })
      }
      throwIfCancelled()
      const item = await input.next(index)
      if (item?.claim && (failed || isCancelled())) settle(item.claim, 'release')
      if (item === undefined || failed) return results
      throwIfCancelled()
      if (idle.length > 0) {
        idle.shift()?.resume(item)
      } else {
        workers++
        go(() => worker(item), { name: work.name || 'worker' })
      }
    }
  } finally {
    open = false
    for (const waiter of idle.drain()) waiter.resume(undefined)
    // As in `for await`, the input learns of a throw in a task that is not cancelled. A generator
    // around a durable channel then makes it count the attempt.
    const close = (): Promise<unknown> => input.close()
    go(() => (workThrew ? shield(close) : close()), { name: 'close the input' })
  }
}
