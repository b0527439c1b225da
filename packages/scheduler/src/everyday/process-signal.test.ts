import { processSignal } from '@x/scheduler'
import { expect, test } from 'vitest'
import { script } from '#test-support'
import { isWindows } from '#test-support/systems'

/** Calls `processSignal`, and then raises `raised` as Node does when the system sends it. */
async function outcome(platform, names, raised) {
  const { stdout, stderr } = await script(
    import.meta.dirname,
    `Object.defineProperty(process, 'platform', { value: '${platform}' })
    const { processSignal } = await import('@x/scheduler')
    const signal = processSignal(...${JSON.stringify(names)})
    process.emit('${raised}', '${raised}')
    console.log(signal.reason, process.eventNames().filter((name) => /^SIG/.test(name)).length)`,
  )
  return [stdout.trim(), stderr]
}

test.each([
  ['win32', [], 'SIGINT'],
  ['win32', [], 'SIGBREAK'],
  ['win32', ['SIGTERM'], 'SIGBREAK'],
  ['win32', ['SIGTERM'], 'SIGTERM'],
  ['win32', ['SIGUSR2', 'SIGHUP'], 'SIGHUP'],
  ['linux', [], 'SIGTERM'],
  ['linux', ['SIGBREAK', 'SIGINT'], 'SIGINT'],
])(
  'on %s, processSignal(%j) aborts at %s, and then stops listening',
  async (platform, names, raised) => {
    expect(await outcome(platform, names, raised)).toEqual([`${raised} 0`, ''])
  },
)

test('Ctrl-Break stands in for SIGTERM alone, and on Windows alone', async () => {
  expect(await outcome('win32', ['SIGINT'], 'SIGBREAK')).toEqual(['undefined 1', ''])
  expect(await outcome('linux', ['SIGTERM'], 'SIGBREAK')).toEqual(['undefined 1', ''])
})

test('it warns if the system has none of the signals', async () => {
  const lacking = isWindows ? 'SIGUSR2' : 'SIGBREAK'
  const [, warning] = await outcome(process.platform, [lacking], 'SIGINT')
  expect(warning).toContain(`processSignal will never abort: this system has no ${lacking}`)
})

test.each(['SIGKILL', 'SIGSTOP', 'SIGUSR3', 'sigint'])('%s is refused on every system', (name) => {
  expect(() => processSignal('SIGINT', name)).toThrow(`Cannot listen for '${name}'`)
})
