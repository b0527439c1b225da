import { readFileSync } from 'node:fs'
import { crc32 } from 'node:zlib'
import { ByteRingQueue, SnapshotError } from '@x/containers'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { bytes, range, text } from '#test-support'

const sample = readFileSync(new URL('../samples/ring-v1.bin', import.meta.url))
const sampleItems = [bytes('first'), bytes(''), bytes('grüße'), Uint8Array.of(0, 255, 10)]

function ringOf(capacity, ...items) {
  const ring = new ByteRingQueue(capacity)
  for (const item of items)
    expect(ring.push(typeof item === 'string' ? bytes(item) : item)).toBe(true)
  return ring
}

function refusal(snapshot, capacity = 64) {
  const ring = ringOf(capacity, 'kept')
  let error
  try {
    ring.load(snapshot)
  } catch (thrown) {
    error = thrown
  }
  expect(error).toBeInstanceOf(SnapshotError)
  expect([...ring].map(text)).toEqual(['kept'])
  return error
}

test('behaves as an array does, through wraps, saves and loads', () => {
  const step = fc.oneof(
    { weight: 5, arbitrary: fc.uint8Array({ maxLength: 20 }) },
    { weight: 4, arbitrary: fc.constant('pop') },
    { weight: 1, arbitrary: fc.nat(40) },
  )
  let wraps = 0
  const property = fc.property(fc.array(step, { minLength: 50, maxLength: 200 }), (steps) => {
    let ring = new ByteRingQueue(64)
    const model = []
    for (const next of steps) {
      if (next === 'pop') {
        expect(ring.peek()).toEqual(model[0])
        expect(ring.pop()).toEqual(model.shift())
      } else if (typeof next === 'number') {
        const saved = ring.save()
        expect(saved).toHaveLength(ring.snapshotSize)
        wraps += ring.saveWith((_meta, _head, tail) => Math.sign(tail.length))
        ring = new ByteRingQueue(ring.usedSpace + next)
        ring.load(saved)
      } else {
        const fits = ring.willFit(next.length)
        if (model.length === 0) expect(fits).toBe(next.length + 4 <= ring.totalSpace)
        const pushed =
          next.length % 2 ? ring.push(next) : ring.pushWith(next.length, (room) => room.set(next))
        expect(pushed).toBe(fits)
        if (pushed) model.push(next)
      }
      const used = model.reduce((sum, item) => sum + item.length + 4, 0)
      expect([ring.length, ring.usedSpace, ring.freeSpace]).toEqual([
        model.length,
        used,
        ring.totalSpace - used,
      ])
    }
    expect([...ring]).toEqual(model)
  })
  fc.assert(property, { seed: 1, numRuns: 150 })
  expect(wraps).toBeGreaterThan(50)
})

test('an item is never split, so willFit is not freeSpace', () => {
  const ring = ringOf(30, 'aaaaaa', 'bbbbbb')
  ring.pop()
  expect([ring.freeSpace, ring.willFit(6), ring.willFit(7)]).toEqual([20, true, false])
})

test('a popped view can be pushed again', () => {
  const ring = ringOf(20, 'ab', 'cdefgh')
  for (let i = 0; i < 9; i++) expect(ring.push(ring.pop())).toBe(true)
  expect([...ring].map(text)).toEqual(['cdefgh', 'ab'])
})

test('a filler that throws or re-enters pushes nothing, and bad arguments are named', () => {
  const ring = ringOf(32)
  expect(() => ring.pushWith(2, () => ring.push(bytes('x')))).toThrow('within its pushWith')
  expect(() => ring.push('text')).toThrow("must be a Uint8Array, got 'text'")
  expect(() => new ByteRingQueue(-1)).toThrow(RangeError)
  expect([ring.length, ring.push(bytes('x'))]).toEqual([0, true])
})

test("Ocean's example: meta, head and tail, joined, load again", () => {
  const ring = ringOf(24, 'aaaaaa', 'bbbbbb')
  ring.pop()
  ring.push(bytes('cc'))
  const parts = ring.saveWith((...all) => all)
  expect(parts.map(({ length }) => length)).toEqual([20, 10, 6])
  expect(parts[1].buffer).toBe(ring.peek().buffer)
  const other = ringOf(16, 'old')
  other.load(Buffer.concat(parts))
  expect([...other].map(text)).toEqual(['bbbbbb', 'cc'])
})

test('the version 1 sample opens, and is what save writes', () => {
  const ring = new ByteRingQueue(64)
  ring.load(sample)
  expect([...ring]).toEqual(sampleItems)
  expect(Buffer.from(ringOf(99, ...sampleItems).save())).toEqual(sample)
  ring.load(new ByteRingQueue(0).save())
  expect(ring.length).toBe(0)
})

test('every truncation and every changed byte is refused', () => {
  for (const at of range(sample.length)) {
    expect(refusal(sample.subarray(0, at)).code).toBe('ERR_SNAPSHOT_TRUNCATED')
    for (let flip = 1; flip < 256; flip++)
      refusal(sample.map((byte, i) => (i === at ? byte ^ flip : byte)))
  }
})

test('each refusal names its cause', () => {
  const changed = (at, value) => sample.map((byte, i) => (i === at ? value : byte))
  const forged = changed(20, 200)
  forged.writeUInt32LE(crc32(Buffer.concat([forged.subarray(0, 16), forged.subarray(20)])), 16)
  expect(refusal(bytes('hello')).code).toBe('ERR_SNAPSHOT_FORMAT')
  expect(refusal(changed(4, 2)).message).toContain('version (2) is newer')
  expect(refusal(changed(25, 0)).message).toContain('checksum')
  expect(refusal(forged).message).toContain('do not add up')
  expect(refusal(sample, 30).message).toContain('take 31 bytes, which exceeds capacity (30)')
})
