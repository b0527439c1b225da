// One place of a resource pool. Its states follow each other like this:
//
//   opening ──> leased <──> idle ──> validating ──> leased or idle
//      │          │          │           │
//      │          └──────────┴───────────┼──> closing ──> gone
//      └─────────> stopping <────────────┘
//
// `stopping` is an `open` or `validate` that was cancelled and has not ended yet. From there, or
// from a failed `open`, a slot goes through `closing` if it has a resource, and else is gone.

import { inspect } from 'node:util'
import { summary } from '@x/internal'
import type { TaskNode } from '../tasks/task-node.js'
import type { Lease } from './resource-types.js'

export type SlotState =
  'opening' | 'validating' | 'idle' | 'leased' | 'stopping' | 'closing' | 'gone'

export class Slot<T> {
  state: SlotState = 'gone'
  value!: T
  /** Whether `value` is a resource that has yet to be closed. */
  hasResource = false
  /** When it became idle, or began to be made ready. */
  since = 0
  /** Set once a timer has said that its `open` or `validate` has had its time. */
  isOverdue = false
  /** The newest of the callers who waited when it began to be made ready. */
  lastTicket = 0
  /** The task of its `open`, which lasts as long as the tasks that `open` started. */
  opener: TaskNode | undefined
  /** The task of its latest `open` or `validate`. */
  preparer: TaskNode | undefined
  /** Calls off the time limit of its present state. */
  clearTimer: (() => void) | undefined

  get isPreparing(): boolean {
    return this.state === 'opening' || this.state === 'validating'
  }
}

export interface Lender<T> {
  takeBack(slot: Slot<T>, reuse: boolean): void
}

export class SlotLease<T> implements Lease<T> {
  readonly value: T
  readonly #slot: Slot<T>
  #lender: Lender<T> | undefined

  constructor(lender: Lender<T>, slot: Slot<T>) {
    this.#lender = lender
    this.#slot = slot
    this.value = slot.value
  }

  release(): void {
    this.#end(true)
  }

  discard(): void {
    this.#end(false)
  }

  [Symbol.dispose](): void {
    this.#end(true)
  }

  #end(reuse: boolean): void {
    const lender = this.#lender
    this.#lender = undefined
    lender?.takeBack(this.#slot, reuse)
  }

  /** @internal */
  [inspect.custom](): string {
    return summary('Lease', { held: this.#lender !== undefined })
  }
}
