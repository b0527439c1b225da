import { BufferOverflowError, BufferUnderflowError, ByteBuffer } from '@x/buffer'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { bytes, text } from '#test-support'

const shape = ({ position, limit, capacity, readable, writable }) => [
  position,
  limit,
  capacity,
  readable,
  writable,
]

test("Tango's example: text in, text out", () => {
  const buffer = new ByteBuffer(256)
    .append('now is the time for all good men ')
    .append(bytes('to write some D'))
  expect(`${buffer}`).toBe('now is the time for all good men to write some D')
  expect([buffer.takeText(3), text(buffer.skip(1).peek(2)), shape(buffer)]).toEqual([
    'now',
    'is',
    [4, 48, 256, 44, 208],
  ])
})

test("works in the caller's array, with a part readable", () => {
  const array = bytes('..abcdef').subarray(2)
  const buffer = new ByteBuffer(array, { readable: 2 }).append('X')
  expect([text(array), buffer.take(1).buffer === array.buffer, buffer.view.getUint8(2)]).toEqual([
    'abXdef',
    true,
    88,
  ])
  expect(shape(buffer.reset(bytes('new')))).toEqual([0, 3, 3, 3, 0])
})

test('skips both ways, compacts, truncates and clears', () => {
  const buffer = new ByteBuffer(bytes('abcdef'))
  expect(`${buffer.skip(4).skip(-2).compact().truncate(3)}`).toBe('cde')
  expect([shape(buffer), buffer.offset]).toEqual([[0, 3, 6, 3, 3], 2])
  expect(() => buffer.skip(-1)).toThrow(BufferUnderflowError)
  expect(shape(buffer.clear())).toEqual([0, 0, 6, 0, 6])
})

test('gives direct access through callbacks, and checks their counts', () => {
  const buffer = new ByteBuffer(4)
  buffer.writeWith((room) => room.fill(97).length - 1)
  expect([buffer.readWith((data) => data.length - 2), `${buffer}`]).toEqual([1, 'aa'])
  expect(() => buffer.readWith(() => 3)).toThrow('from 0 to 2, got 3')
  expect(() => buffer.writeWith(() => {})).toThrow(TypeError)
  expect(() => buffer.take(1.5)).toThrow(RangeError)
  expect(() => buffer.claim(-1)).toThrow(RangeError)
})

test('can append a view of itself', () => {
  const buffer = new ByteBuffer(bytes('abcd'))
  expect(`${buffer.append(buffer.take(2))}`).toBe('cdab')
})

test('behaves as a bounded string does; overflow and underflow change nothing', () => {
  const steps = fc.array(fc.oneof(fc.stringMatching(/^[a-z]{0,9}$/), fc.nat(9)), { minLength: 30 })
  const property = fc.property(fc.nat(12), fc.nat(20), steps, (size, extra, all) => {
    const buffer = new ByteBuffer(size, { maxCapacity: size + extra })
    let model = ''
    for (const step of all) {
      if (typeof step === 'string' && model.length + step.length > size + extra) {
        expect(() => buffer.append(step)).toThrow(BufferOverflowError)
      } else if (typeof step === 'string') {
        buffer.append(step)
        model += step
      } else if (step > model.length) {
        expect(() => buffer.take(step)).toThrow(BufferUnderflowError)
      } else {
        expect(buffer.takeText(step)).toBe(model.slice(0, step))
        model = model.slice(step)
      }
      expect(`${buffer}`).toBe(model)
    }
  })
  fc.assert(property, { seed: 1 })
})
