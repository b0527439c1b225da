import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { threadPool } from '@x/scheduler'
import { expect, test } from 'vitest'
import { failure, tempDir } from '#test-support'

async function callDefault(name, code) {
  const module = join(tempDir(), name)
  writeFileSync(module, code)
  await using work = threadPool(module, { size: 1 })
  return await work.offload('default', [])
}

const thrownBy = (body) => failure(callDefault('work.mjs', `export default () => { ${body} }`))

test.each([
  ['work.mjs', 'export default () => 1'],
  ['work.cjs', 'module.exports = () => 1'],
  ['work.cjs', 'module.exports = Object.assign(() => 1, { default: () => 2 })'],
  ['work.cjs', 'exports.__esModule = true; exports.default = () => 1'],
  ['work.cjs', 'Object.defineProperty(exports, "default", { get: () => () => 1 })'],
])('finds the default export of %s: %s', async (name, code) => {
  expect(await callDefault(name, code)).toBe(1)
})

test('a module without a default export says so', async () => {
  await expect(callDefault('work.cjs', 'exports.a = () => 1')).rejects.toThrow('no such function')
})

test('an error keeps all that can be cloned of a field, with its cycles', async () => {
  const error = await thrownBy(`
    const error = new Error('refused')
    const config = { hooks: [function retry() {}, 3], get secret() { throw 1 } }
    const response = Object.assign(JSON.parse('{ "__proto__": 1 }'), {
      status: 503, at: new Date(5), body: Uint8Array.of(7), config, error, none: [],
      headers: new Map([['a', new Set([1, Symbol('b')])]]),
      inner: Object.assign(new TypeError('inner'), { code: 'E_INNER' }),
    })
    throw Object.assign(error, { response, config })`)
  const { response, config } = error
  expect([response.status, response.at, [...response.body]]).toEqual([503, new Date(5), [7]])
  expect(response.headers).toEqual(new Map([['a', new Set([1, 'Symbol(b)'])]]))
  expect(config).toEqual({ hooks: ['[Function: retry]', 3], secret: '[unreadable]' })
  expect([response.error === error, response.config === config]).toEqual([true, true])
  expect([response.inner instanceof TypeError, response.inner.code]).toEqual([true, 'E_INNER'])
  expect([response.none, Object.hasOwn(response, '__proto__')]).toEqual([[], true])
})

test('a thrown object that is no error keeps its data too', async () => {
  expect(await thrownBy('throw { status: 400, f() {} }')).toEqual({
    status: 400,
    f: '[Function: f]',
  })
})

test('a field without end is cut off after 100,000 objects', async () => {
  const error = await thrownBy(`
    const endless = () => ({ f: 1, get next() { return endless() } })
    throw Object.assign(new Error('deep'), { chain: { f() {}, next: endless() } })`)
  let objects = 1
  for (let link = error.chain; typeof link === 'object'; link = link.next) objects++
  expect(objects).toBe(100_000)
})
