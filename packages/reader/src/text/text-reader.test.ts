import { PassThrough } from 'node:stream'
import { lines, TextReader } from '@x/reader'
import { expect, test } from 'vitest'
import { bytes } from '#test-support'

test.each([
  ['number', '0x10', 'a number'],
  ['integer', '1.5', 'a safe integer'],
  ['bigint', '1e3', 'an integer'],
  ['boolean', 'yes', 'true or false'],
])('%s refuses %s with its line, and leaves it to be read', async (call, token, what) => {
  const reader = new TextReader(bytes(`first\n\n  ${token}\n`))
  await reader.string()
  await expect(reader[call]()).rejects.toThrow(`Cannot read line 3: '${token}' is not ${what}`)
  expect([await reader.string(), await reader[call]()]).toEqual([token, undefined])
})

test("a scanner's tokens may have spaces around them", async () => {
  const reader = new TextReader(lines(bytes(' 1 \n FALSE')))
  expect([await reader.integer(), await reader.boolean()]).toEqual([1, false])
})

test('disposing of it destroys its stream', async () => {
  const stream = new PassThrough()
  await new TextReader(stream)[Symbol.asyncDispose]()
  expect(stream.destroyed).toBe(true)
})
