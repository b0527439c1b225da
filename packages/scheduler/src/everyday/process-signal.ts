import { inspect } from 'node:util'
import { warnOnce } from '@x/internal'
import { canArrive, isCatchableSignal, signalsFor } from '../system.js'

/**
 * A signal that aborts when the process gets the first of these, with its name as the reason. A
 * second one ends the process, as it would have. The default is SIGINT and SIGTERM.
 *
 * Windows has no SIGTERM, so there Ctrl-Break (SIGBREAK) takes its place. It warns if the system
 * has none of the signals.
 *
 * @example
 * ```ts
 * import { delay, processSignal, run } from '@x/scheduler'
 *
 * const main = () => delay(5)
 * await run(main, { signal: processSignal('SIGINT', 'SIGTERM') })
 * ```
 */
export function processSignal(...names: `SIG${string}`[]): AbortSignal {
  if (names.length === 0) names = ['SIGINT', 'SIGTERM']
  for (const name of names) {
    if (isCatchableSignal(name)) continue
    throw new TypeError(`Cannot listen for ${inspect(name)}: it is no signal that can be caught`)
  }
  const wanted = new Set(names.flatMap(signalsFor))
  if (![...wanted].some(canArrive)) {
    const message = `processSignal will never abort: this system has no ${names.join(' or ')}`
    warnOnce('X_NO_SUCH_SIGNAL', `${message}. Add SIGINT, which every system has`)
  }
  const controller = new AbortController()
  const stop = (name: string): void => {
    for (const one of wanted) process.off(one, stop)
    controller.abort(name)
  }
  for (const name of wanted) process.on(name, stop)
  return controller.signal
}
