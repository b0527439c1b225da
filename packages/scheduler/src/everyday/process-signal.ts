import { constants } from 'node:os'
import { inspect } from 'node:util'

/**
 * A signal that aborts when the process gets the first of these, with its name as the reason. A
 * second one ends the process, as it would have. The default is SIGINT and SIGTERM.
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
  const wanted = new Set(names.length > 0 ? names : ['SIGINT', 'SIGTERM'])
  for (const name of wanted) {
    if (Object.hasOwn(constants.signals, name) && name !== 'SIGKILL' && name !== 'SIGSTOP') continue
    throw new TypeError(`Cannot listen for ${inspect(name)}: it is no signal that can be caught`)
  }
  const controller = new AbortController()
  const stop = (name: string): void => {
    for (const one of wanted) process.off(one, stop)
    controller.abort(name)
  }
  for (const name of wanted) process.on(name, stop)
  return controller.signal
}
