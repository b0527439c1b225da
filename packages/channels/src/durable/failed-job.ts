// What becomes of a job of `work` that has failed. Nothing that the user's callbacks do, be it to
// throw or to hang, keeps the job from getting a verdict.
import { exactPause, usualPause } from '@x/internal'
import { abortable, currentScheduler, withTimeout } from '@x/scheduler'
import { LONGEST_DELAY } from './delay.js'
import type { Claimed } from './delivery.js'
import { errorLine } from './reasons.js'
import type { WorkPlan } from './work-plan.js'

/** How long a callback is waited for. */
const CALLBACK_MS = 30_000

export type Fate = 'buried' | 'out of attempts' | { pause: number }

function warn(message: string): void {
  process.emitWarning(message, { code: 'X_JOB_FAILED' })
}

/** Gives what the callback gives, or warns and gives `fallback`. */
async function ask<V>(
  name: string,
  call: () => V | PromiseLike<V>,
  fallback: V,
  signal: AbortSignal,
): Promise<V> {
  try {
    const answer = call()
    if (typeof (answer as PromiseLike<V> | undefined)?.then !== 'function') return answer
    const running = Promise.resolve(answer)
    running.catch(() => {})
    return await withTimeout(CALLBACK_MS, () => abortable(running), { signal })
  } catch (error) {
    warn(`The ${name} of work failed: ${errorLine(error)}`)
    return fallback
  }
}

async function pauseAfter<T>(
  plan: WorkPlan<T>,
  error: unknown,
  attempt: number,
  signal: AbortSignal,
): Promise<number> {
  const { pauseFor } = plan
  const asked = async (): Promise<number | undefined> =>
    exactPause(await pauseFor?.(error, attempt), error)
  const exact = pauseFor && (await ask('delay', asked, undefined, signal))
  return Math.min(exact ?? usualPause(plan, attempt, currentScheduler().random()), LONGEST_DELAY)
}

function inWords(ms: number): string {
  if (ms < 1000) return `${Math.ceil(ms)} ms`
  return ms < 120_000 ? `${Math.round(ms / 1000)} s` : `${Math.round(ms / 60_000)} min`
}

function sentenceOf(fate: Fate | undefined): string {
  if (fate === undefined) return 'had its verdict already'
  return typeof fate === 'object' ? `comes again in ${inWords(fate.pause)}` : 'is now a dead letter'
}

/**
 * Tells the user of a failure, and decides on the job. Gives nothing if it has a verdict already.
 *
 * @param signal Ends the wait for a callback.
 */
export async function judge<T>(
  plan: WorkPlan<T>,
  delivery: Claimed<T>,
  error: unknown,
  maxDeliveries: number,
  signal: AbortSignal,
): Promise<Fate | undefined> {
  const { onError, when } = plan
  const { id, attempt } = delivery
  if (onError) await ask('onError', () => onError(error, delivery), undefined, signal)
  let fate: Fate | undefined
  if (delivery.isOver) fate = undefined
  else if (attempt >= maxDeliveries) fate = 'out of attempts'
  else if (when && !(await ask('when', () => when(error, attempt), true, signal))) fate = 'buried'
  else fate = { pause: await pauseAfter(plan, error, attempt, signal) }
  if (!onError)
    warn(`Job ${id} failed at attempt ${attempt}, and ${sentenceOf(fate)}: ${errorLine(error)}`)
  return fate
}
