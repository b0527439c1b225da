import { onTestFinished, vi } from 'vitest'

/** The process warnings that are given from now until the test ends. They are not printed. */
export function watchWarnings() {
  const warnings = []
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((warning, options) => {
    const error = warning instanceof Error ? warning : new Error(warning)
    warnings.push(options?.code ? Object.assign(error, { code: options.code }) : error)
  })
  onTestFinished(() => spy.mockRestore())
  return warnings
}
