import { jsonCodec, NotifyingQueue, valueCodec } from '@x/containers'
import { expect, test } from 'vitest'
import { bytes, text } from '#test-support'

test('jsonCodec stores plain JSON in UTF-8', () => {
  const codec = jsonCodec()
  const value = { name: 'é😀', half: '\ud800', list: [1, null] }
  expect(text(codec.encode(value))).toBe('{"name":"é😀","half":"\\ud800","list":[1,null]}')
  expect(codec.decode(codec.encode(value))).toEqual(value)
})

test('jsonCodec refuses what JSON cannot hold, and bytes that are not JSON', () => {
  const codec = jsonCodec()
  for (const value of [undefined, () => {}, 1n])
    expect(() => codec.encode(value)).toThrow(TypeError)
  for (const data of [bytes('{'), Uint8Array.of(34, 255, 34)])
    expect(() => codec.decode(data)).toThrow('it is not JSON')
})

test('a value of another codec is named, and stays in its queue', () => {
  const queue = new NotifyingQueue(64, { codec: valueCodec() })
  queue.storage.push(bytes('{}'))
  expect(() => queue.pop()).toThrow(/Cannot decode a value of 2 bytes: .*Another codec, runtime/)
  expect(queue.length).toBe(1)
})
