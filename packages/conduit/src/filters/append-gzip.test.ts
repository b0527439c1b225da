import { randomBytes } from 'node:crypto'
import fs from 'node:fs'
import { join } from 'node:path'
import { constants, gunzipSync, gzipSync } from 'node:zlib'
import { gzip, openFile } from '@x/conduit'
import { expect, onTestFinished, test, vi } from 'vitest'
import { tempDir } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

async function appendTo(content) {
  const path = join(tempDir(), 'log.gz')
  fs.writeFileSync(path, content)
  await using file = await openFile(path, { mode: 'append' })
  await file.attach(gzip()).writeAll('more')
  return path
}

const flushed = (data) => gzipSync(data, { level: 0, finishFlush: constants.Z_SYNC_FLUSH })

test.each([
  ['was flushed and not closed', () => flushed('one')],
  ['is so too, and is large enough to hold any length', () => flushed(randomBytes(5e6))],
  ['is cut off anywhere', () => gzipSync('one two three', { level: 0 }).subarray(0, 22)],
  ['has only its first bytes', () => Buffer.of(0x1f, 0x8b)],
  ['is plain text', () => 'started\n'],
])('appending gzip warns if the file %s', async (_, content) => {
  const warnings = watchWarnings()
  const path = await appendTo(content())
  expect(warnings).toMatchObject([
    {
      code: 'X_APPEND_THROUGH_FILTER',
      message: expect.stringContaining(`${path} does not end with a whole gzip stream`),
    },
  ])
})

test.each([
  ['a few bytes', 3],
  ['no bytes', 0],
  ['bytes that shrink as far as any can', 2e7],
])('it does not after a whole stream of %s', async (_, length) => {
  const data = '\0'.repeat(length)
  const warnings = watchWarnings()
  const path = await appendTo(gzipSync(data, { level: 9 }))
  expect([warnings, String(gunzipSync(fs.readFileSync(path))) === `${data}more`]).toEqual([
    [],
    true,
  ])
})

test('the look at the end leaves no descriptor open, and is left out if the file cannot be read', async () => {
  const warnings = watchWarnings()
  const { openSync } = fs
  const opened = []
  const open = vi.spyOn(fs, 'openSync').mockImplementation((...args) => {
    opened.push(openSync(...args))
    return opened.at(-1)
  })
  const close = vi.spyOn(fs, 'closeSync')
  onTestFinished(() => vi.restoreAllMocks())
  await appendTo(gzipSync('one'))
  expect(close).toHaveBeenLastCalledWith(opened.at(-1))
  expect(close).toHaveBeenCalledTimes(opened.length)

  open.mockImplementation((path, flags, mode) => {
    if (typeof flags === 'number') throw Object.assign(new Error('denied'), { code: 'EACCES' })
    return openSync(path, flags, mode)
  })
  await appendTo(flushed('one'))
  expect(warnings).toEqual([])
})
