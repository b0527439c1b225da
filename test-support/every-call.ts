// Tries each call of a package that takes options, with a key that it does not know.
import { expect, onTestFinished, test } from 'vitest'
import { callsWithOptions } from './declared.ts'
import { needsTool } from './index.ts'
import { watchWarnings } from './warnings.ts'

export const nothing = () => {}

export function disposed(resource) {
  onTestFinished(() => resource[Symbol.asyncDispose]())
  return resource
}

/** Begins `call`, which has to wait, and lets `release` end that wait. */
export async function waiting(call, release) {
  const result = call()
  await release()
  await result
}

export const each = (names, make) => Object.fromEntries(names.split(' ').map(make))

/** Users implement these, or they are there to be given the options of the user's own call. */
const UNCHECKED =
  /^(Source|Sink|SnapshotSink|Filter)\.|^(isCancelled|throwIfCancelled|FilterError)$/

/**
 * Each of `calls` makes one call with the options that it is given, in a state in which the call
 * waits. Its name is that of its declaration, and after a space the kind of object, if there are several.
 */
export function testEveryCall(packageName, calls) {
  test('each call in the published types that takes options is tried here', async () => {
    const tried = new Set(Object.keys(calls).map((name) => name.split(' ')[0]))
    const declared = (await callsWithOptions(packageName)).filter((name) => !UNCHECKED.test(name))
    expect([...tried].sort()).toEqual(declared)
  })

  for (const [index, [name, call]] of Object.entries(calls).entries()) {
    test(`${name} warns once of an unknown key, and of nothing else`, async () => {
      if (name.endsWith('redis')) needsTool('redis-server')
      const warnings = watchWarnings()
      await call({ signal: new AbortController().signal, name: 'jobs' })
      expect(warnings).toEqual([])
      const key = `unheardOf${index}`
      await call({ [key]: 1 })
      await call({ [key]: 2 })
      expect(warnings.map(({ code, message }) => `${code} ${message}`)).toEqual([
        expect.stringMatching(`^X_UNKNOWN_OPTION .* has no option "${key}". There is none like it`),
      ])
    })
  }
}
