// A thread pool announces the end of each of its threads on a diagnostics channel. That way neither
// @x/scheduler nor this package has to export anything for the other.
import { subscribe } from 'node:diagnostics_channel'
import { ThreadCrashError } from '@x/scheduler'
import { errorToText } from '../error-text.js'
import type { SharedRing } from './shared-ring.js'

/** The rings that this thread has open, one for each memory. */
const rings = new Set<WeakRef<SharedRing>>()
/** Keeps each ring for as long as its memory is, which a pending call's arguments may hold alone. */
const byMemory = new WeakMap<SharedArrayBuffer, SharedRing>()
/** Made with the subscription, when the first ring is opened. */
let collected: FinalizationRegistry<WeakRef<SharedRing>> | undefined

/** Frees what the thread held, and closes the ring if it crashed with the ring open. */
export function threadEnded(ring: SharedRing, threadId: number, crashed: boolean): void {
  if (!ring.forget(threadId) || !crashed) return
  const message = `Thread ${threadId} died while it had the channel open`
  ring.close(errorToText(new ThreadCrashError(message)))
}

export function watchPoolThreads(memory: SharedArrayBuffer, ring: SharedRing): void {
  if (!collected) {
    collected = new FinalizationRegistry((reference) => rings.delete(reference))
    subscribe('@x/scheduler:thread-exit', (message) => {
      const { threadId, crashed } = message as { threadId: number; crashed: boolean }
      for (const reference of rings) {
        const live = reference.deref()
        if (live) threadEnded(live, threadId, crashed)
      }
    })
  }
  if (byMemory.has(memory)) return
  const reference = new WeakRef(ring)
  byMemory.set(memory, ring)
  rings.add(reference)
  collected.register(ring, reference)
}
