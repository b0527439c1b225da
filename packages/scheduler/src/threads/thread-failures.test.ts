import { writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { go, taskTree, threadPool } from '@x/scheduler'
import { expect, test } from 'vitest'
import { failure, script, tempDir } from '#test-support'

const scheduler = pathToFileURL(createRequire(import.meta.url).resolve('@x/scheduler'))

function moduleOf(code) {
  const path = join(tempDir(), 'work.mjs')
  writeFileSync(path, code)
  return path
}

test('a function in place of a name, and an onError that is none, are refused', async () => {
  await using work = threadPool('node:path')
  await expect(work.offload(() => 1, [])).rejects.toThrow('and pass its name')
  expect(work.stats()).toMatchObject({ threads: 0, pending: 0 })
  expect(() => threadPool('node:path', { onError: 'log' })).toThrow('onError must be a function')
})

test("a call's wait names its function and its pool", async () => {
  await using named = threadPool('node:path', { name: 'paths' })
  await using plain = threadPool('node:path')
  await using _ = go(() => Promise.all([named.offload('join', []), plain.offload('join', [])]))
  expect(taskTree()[0].waitingFor).toEqual(['"join" on thread pool "paths"', '"join" on a thread'])
})

test('where threads are forbidden, each call is rejected and none stays in the queue', async () => {
  const flag = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission'
  const { stdout } = await script(
    import.meta.dirname,
    `import { threadPool } from '@x/scheduler'
    const work = threadPool('node:path')
    for (const _ of [1, 2]) await work.offload('join', []).catch((error) => console.log(error.code))
    await work.close()
    console.log(JSON.stringify(work.stats().pending))`,
    { env: { ...process.env, NODE_OPTIONS: `${flag} --allow-fs-read=*` } },
  )
  expect(stdout).toBe('ERR_ACCESS_DENIED\nERR_ACCESS_DENIED\n0\n')
})

test('a module that ends its thread as it loads fails the call, and is not tried for ever', async () => {
  await using work = threadPool(moduleOf('process.exit(4)'), { size: 1 })
  const error = await failure(work.offload('f', []))
  expect([error.message, 'cause' in error]).toEqual([
    'Cannot finish "f": its thread exited with code 4',
    false,
  ])
})

test('an error keeps a field of any kind, though a function stands beside the data', async () => {
  const module = moduleOf(`export function fail() {
    const data = { f() {}, list: Object.assign(Array(3), [1]), set: new Set([() => {}]) }
    throw Object.assign(new SyntaxError('bad'), { data })
  }`)
  await using work = threadPool(module, { size: 1 })
  const error = await failure(work.offload('fail', []))
  expect([error.name, Object.keys(error)]).toEqual(['SyntaxError', ['data']])
  expect([error.data.list.length, error.data.set]).toEqual([3, new Set(['[Function (anonymous)]'])])
})

test('a failure of a task of the module that cannot be received is still reported', async () => {
  const module = moduleOf(`import { go } from '${scheduler}'
    const deep = JSON.parse('{"a":'.repeat(20_000) + 1 + '}'.repeat(20_000))
    go(() => Promise.reject(deep))
    export const f = () => {}`)
  let onError
  const reported = new Promise((resolve) => (onError = resolve))
  await using work = threadPool(module, { size: 1, onError, resourceLimits: { stackSizeMb: 64 } })
  await work.offload('f', [])
  expect((await reported).message).toContain('Cannot receive an error of')
})
