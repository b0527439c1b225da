import { awkwardSink, awkwardSource } from '@x/conduit/testing'
import { expect, test } from 'vitest'
import { bytes, text } from '#test-support'
import { readText } from '../setups.fixture.mjs'

test('an awkward source and sink move their steps, and fail where they are told to', async () => {
  const options = { step: [2, 0, 9], failAfter: 5 }
  const [source, sink] = [awkwardSource('abcdefgh', options), awkwardSink(options)]
  for (const expected of ['ab', '', 'cde']) {
    expect([await readText(source), await sink.write(bytes('ABCD'))]).toEqual([
      expected,
      expected.length,
    ])
  }
  for (const call of [() => readText(source), () => sink.write(bytes('x'))])
    await expect(call()).rejects.toMatchObject({ code: 'EIO', message: 'Failed after 5 bytes' })
  expect([text(sink.bytes), await readText(awkwardSource('abcd', { step: 'half' }), 5)]).toEqual([
    'ABABC',
    'abc',
  ])
})
