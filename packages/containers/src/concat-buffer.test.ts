import { ConcatBuffer } from '@x/containers'
import { expect, test } from 'vitest'
import { bytes, text } from '#test-support'

test("Ocean's example: slices outlive growth, and a warm buffer allocates nothing", () => {
  const buffer = new ConcatBuffer(Uint8Array)
  const storage = new Set()
  for (let round = 0; round < 4; round++) {
    buffer.clear()
    const slices = [buffer.add(bytes('hello')), buffer.add(bytes('world'))]
    expect(slices.map(text)).toEqual(['hello', 'world'])
    if (round > 0) for (const slice of slices) storage.add(slice.buffer)
  }
  expect([storage.size, buffer.length, buffer.dimension]).toEqual([1, 10, 10])
})

test('works for any typed array, within maxLength', () => {
  const buffer = new ConcatBuffer(BigInt64Array, { dimension: 1, maxLength: 3 })
  expect([buffer.add([-1n]), buffer.reserve(2).length]).toEqual([BigInt64Array.of(-1n), 2])
  expect(() => buffer.reserve(1)).toThrow('Cannot hold 4 elements: that exceeds maxLength (3)')
  expect(() => buffer.add('text')).toThrow(TypeError)
})
