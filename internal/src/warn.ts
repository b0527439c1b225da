/** Each package has a copy of this file, so the warnings that were given are kept on the global object. */
const GIVEN = Symbol.for('@x/internal/warnings')

/** Bounds the memory, and the noise, of a program whose warnings all differ. */
const MOST_WARNINGS = 1000

/** Notes that the warning `id` is being given. False if it was given before. */
export function isFirstWarning(id: string): boolean {
  const host = globalThis as { [GIVEN]?: Set<string> }
  host[GIVEN] ??= new Set()
  const given = host[GIVEN]
  if (given.has(id) || given.size >= MOST_WARNINGS) return false
  given.add(id)
  return true
}

/** Gives a process warning, unless one with this message was given before. */
export function warnOnce(code: string, message: string): void {
  if (isFirstWarning(message)) process.emitWarning(message, { code })
}

/** The default for a failure that no caller waits for. */
export function warnOfFailure(error: unknown): void {
  process.emitWarning(error instanceof Error ? error : String(error))
}
