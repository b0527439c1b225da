import { execFileSync } from 'node:child_process'
import { closeSync, constants, openSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { go, threadPool } from '@x/scheduler'
import { expect, test, vi } from 'vitest'
import { failure, literal, range, script, tempDir } from '#test-support'
import { skipOnWindows } from '#test-support/systems'

const scheduler = pathToFileURL(createRequire(import.meta.url).resolve('@x/scheduler'))
const soon = { timeout: 20_000, interval: 2 }

function moduleOf(code) {
  const path = join(tempDir(), 'work.mjs')
  const head = `import * as fs from 'node:fs'; import { delay, go } from '${scheduler}'`
  writeFileSync(path, `${head}\nexport const echo = (value) => value\n${code}`)
  return path
}

const nested = (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`
const warmUp = (work) => Promise.all(range(500).map((i) => work.offload('echo', [i])))

test('a result that cannot be received rejects that call alone', async () => {
  const module = moduleOf('export const parse = (text) => JSON.parse(text)')
  await using work = threadPool(module, { size: 1, resourceLimits: { stackSizeMb: 64 } })
  await warmUp(work)
  const texts = ['1', nested(20_000), '2', nested(20_000), nested(20_000), '3']
  const results = await Promise.all(
    texts.map((text) => work.offload('parse', [text]).catch((error) => error.message)),
  )
  const refused = expect.stringContaining('Cannot receive the result of "parse"')
  expect(results).toEqual([1, refused, 2, refused, refused, 3])
})

test('arguments that cannot be received reject that call alone', async () => {
  await using work = threadPool(moduleOf(''), { size: 1, resourceLimits: { stackSizeMb: 0.4 } })
  await warmUp(work)
  const deep = JSON.parse(nested(1200))
  const results = await Promise.all(
    [1, deep, 2].map((value) => work.offload('echo', [value]).catch((error) => error.message)),
  )
  expect(results).toEqual([1, expect.stringContaining('Cannot receive the arguments'), 2])
})

test('loading belongs to no call', async () => {
  const dir = tempDir()
  const module = moduleOf(`fs.appendFileSync(${literal(join(dir, 'loads'))}, '.')
    while (!fs.existsSync(${literal(join(dir, 'go'))})) await delay(1)
    export const loads = () => fs.readFileSync(${literal(join(dir, 'loads'))}, 'utf8')`)
  await using work = threadPool(module, { size: 1, killAfter: 1e6 })
  const first = go(() => work.offload('echo', [1]))
  await vi.waitFor(() => closeSync(openSync(`${dir}/loads`)), soon)
  await first.stop()
  writeFileSync(`${dir}/go`, '')
  expect(await work.offload('loads', [])).toBe('.')
})

test("the module's tasks report to onError, and clean up when the pool closes", async () => {
  const dir = tempDir()
  const module =
    moduleOf(`go(() => delay(Infinity).finally(() => fs.writeFileSync(${literal(join(dir, 'tidy'))}, '')))
    go(() => delay(1).then(() => Promise.reject(new RangeError('reset'))))`)
  const errors = []
  const work = threadPool(module, { size: 1, onError: (error) => errors.push(error) })
  expect(await work.offload('echo', [1])).toBe(1)
  await vi.waitFor(() => expect(errors).toEqual([new RangeError('reset')]), soon)
  expect(await work.offload('echo', [2])).toBe(2)
  await work.close()
  closeSync(openSync(`${dir}/tidy`))
})

test('a module that failed to load is tried again, and one that hangs does not hold up close', async () => {
  const dir = tempDir()
  await using work = threadPool(moduleOf(`fs.statSync(${literal(join(dir, 'config'))})`), {
    size: 1,
  })
  expect((await failure(work.offload('echo', [1]))).code).toBe('ENOENT')
  writeFileSync(`${dir}/config`, '')
  expect(await work.offload('echo', [1])).toBe(1)

  const hung = threadPool(moduleOf('await delay(Infinity)'), { size: 1, killAfter: Infinity })
  const call = go(() => hung.offload('echo', [1]))
  const closing = hung.close()
  await call.stop()
  await closing
  expect(hung.stats().threads).toBe(0)
})

test.each(['await work.close()', '', 'process.exit()'])(
  'what a call printed survives "%s"',
  async (ending) => {
    // More writes could fill the socket to this process, and then any console.log is lost at exit.
    const module = moduleOf(
      'export function talk() { for (let i = 0; i < 50; i++) console.log(i), console.error(i) }',
    )
    const { stdout, stderr } = await script(
      import.meta.dirname,
      `import { threadPool } from '@x/scheduler'
    const work = threadPool(${literal(module)})
    await work.offload('talk', []); ${ending}`,
    )
    expect([stdout, stderr]).toEqual(Array(2).fill(`${range(50).join('\n')}\n`))
  },
)

test('a thread that is stuck in a system call gives up its place', async () => {
  skipOnWindows('it needs a FIFO')
  const fifo = join(tempDir(), 'fifo')
  execFileSync('mkfifo', [fifo])
  const module = moduleOf(`export const read = () => fs.readFileSync(${literal(fifo)})`)
  const work = threadPool(module, { size: 1, killAfter: 1 })
  const stuck = go(() => work.offload('read', []))
  // Opening the pipe without blocking works once the thread has its other end.
  const writer = await vi.waitFor(
    () => openSync(fifo, constants.O_WRONLY | constants.O_NONBLOCK),
    soon,
  )
  try {
    await stuck.stop()
    expect([await work.offload('echo', ['next']), work.stats().threads]).toEqual(['next', 1])
    await work.close()
  } finally {
    closeSync(writer)
  }
})

test('a load that hangs is started afresh for a later call, and holds no process open', async () => {
  const dir = tempDir()
  const module = moduleOf(`if (!fs.existsSync(${literal(join(dir, 'tried'))})) {
    fs.writeFileSync(${literal(join(dir, 'tried'))}, '')
    await delay(Infinity)
  }`)
  await using work = threadPool(module, { size: 1 })
  const first = go(() => work.offload('echo', [1]))
  await vi.waitFor(() => closeSync(openSync(`${dir}/tried`)), soon)
  await first.stop()
  expect(await work.offload('echo', [2])).toBe(2)

  const call = `threadPool(${literal(moduleOf('await delay(Infinity)'))}).offload('echo', [1])`
  const code = `import { go, threadPool } from '@x/scheduler'; await go(() => ${call}).stop()`
  expect((await script(import.meta.dirname, code)).code).toBe(0)
})

test('a call that corks or ends its output still gives its result', async () => {
  const module = moduleOf(`export const cork = () => process.stdout.cork() ?? console.log() ?? 1
    export const end = () => process.stderr.end('\\n') && 2`)
  await using work = threadPool(module, { size: 1 })
  expect([await work.offload('cork', []), await work.offload('end', [])]).toEqual([1, 2])
})
