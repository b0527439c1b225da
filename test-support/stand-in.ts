// Stands in for what cannot be had here: another system, and a program that holds files.
import { onTestFinished, vi } from 'vitest'

/** Until the test ends, `process.platform` is this. */
export function pretendSystem(platform) {
  const real = Object.getOwnPropertyDescriptor(process, 'platform')
  Object.defineProperty(process, 'platform', { ...real, value: platform })
  onTestFinished(() => Object.defineProperty(process, 'platform', real))
}

/** Until the test ends, calls of `object[name]` go to `standIn`, with the real function first. */
export function intercept(object, name, standIn) {
  const real = object[name].bind(object)
  const spy = vi.spyOn(object, name).mockImplementation((...args) => standIn(real, ...args))
  onTestFinished(() => spy.mockRestore())
}

/** Stops the clock by which a held file is waited for, and gives the function that moves it. */
export function stopUptime() {
  let ms = 0
  intercept(process, 'uptime', () => ms / 1000)
  return (passed) => {
    ms += passed
  }
}
