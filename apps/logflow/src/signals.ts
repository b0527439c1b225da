/** Aborts at the first of these signals. A second one ends the process, as it would have. */
export function onSignal(...names: NodeJS.Signals[]): AbortController {
  const controller = new AbortController()
  const stop = (name: string): void => {
    for (const one of names) process.off(one, stop)
    controller.abort(name)
  }
  for (const name of names) process.on(name, stop)
  return controller
}
