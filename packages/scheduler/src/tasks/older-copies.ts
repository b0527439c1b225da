/** Where version 0.1 keeps its current task, in a shape that we cannot share. */
const OLD_KEY = Symbol.for('@x/scheduler/context/1')

function warn(): void {
  process.emitWarning(
    '@x/scheduler 0.1 is loaded beside a newer version, and cancellation does not pass between the two. ' +
      'Upgrade @x/scheduler, @x/channels, @x/conduit, @x/reader and @x/unix-cmd to 0.2 or later. ' +
      '"npm ls @x/scheduler" shows which package brings the old one.',
    { code: 'X_SCHEDULER_VERSIONS' },
  )
}

/** Warns once if version 0.1 is loaded, now or later. */
export function warnOfOlderCopies(): void {
  if (OLD_KEY in globalThis) {
    warn()
    return
  }
  Object.defineProperty(globalThis, OLD_KEY, {
    configurable: true,
    set(value: unknown) {
      Object.defineProperty(globalThis, OLD_KEY, { value })
      warn()
    },
  })
}
