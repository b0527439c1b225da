// For tests that some system cannot run. Call these within the test, in a helper that it calls, or
// in `beforeEach`. They end the test as skipped, and the report gives its name and the reason.
import { TestRunner } from 'vitest'

export const isWindows = process.platform === 'win32'

export function skipIf(condition, reason) {
  if (condition) TestRunner.getCurrentTest().context.skip(reason)
}

export const skipOnWindows = (reason) => skipIf(isWindows, reason)

/** For what Windows has, and Wine does not imitate. */
export const skipUnderWine = (reason) => skipIf(process.env.X_WINE, reason)

export const skipUnlessLinux = (reason) => skipIf(process.platform !== 'linux', reason)
