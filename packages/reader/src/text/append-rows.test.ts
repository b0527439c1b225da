import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { BufferedOutput } from '@x/buffer'
import { gzip, openFile } from '@x/conduit'
import { RowWriter } from '@x/reader'
import { expect, test } from 'vitest'
import { tempDir } from '#test-support'

/** Writes one row in each of three openings of a new file, and gives its bytes. */
async function threeRuns(options, { mode = 'append', wrap = (file) => file } = {}) {
  const path = join(tempDir(), 'results')
  for (const id of [1, 2, 3]) {
    await using file = await openFile(path, { mode })
    await using output = new RowWriter(wrap(file), { newline: '\n', ...options })
    output.write({ id })
  }
  return readFileSync(path)
}

test.each([
  [{ header: ['id'] }, 'id\n1\n2\n3\n'],
  [{ header: true }, 'id\n1\n2\n3\n'],
  [{ header: ['id'], bom: true }, '\ufeffid\n1\n2\n3\n'],
])('a file that is appended to with %j begins only once', async (options, expected) => {
  expect(String(await threeRuns(options))).toBe(expected)
})

test('so does one behind a buffer or a filter', async () => {
  const options = { header: ['id'] }
  const buffered = await threeRuns(options, { wrap: (file) => new BufferedOutput(file) })
  const zipped = await threeRuns(options, { wrap: (file) => file.attach(gzip()) })
  expect([String(buffered), String(gunzipSync(zipped))]).toEqual(Array(2).fill('id\n1\n2\n3\n'))
})

test('a file that is written anew gets its header each time', async () => {
  expect(String(await threeRuns({ header: ['id'] }, { mode: 'write' }))).toBe('id\n3\n')
})
