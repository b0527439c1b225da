import { SlidingAverage, SlidingAverageTime } from '@x/containers'
import fc from 'fast-check'
import { expect, test } from 'vitest'

test('is the mean of the filled slots', () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 7 }),
    fc.array(fc.integer(), { minLength: 20 }),
    (size, values) => {
      const window = new SlidingAverage(size)
      values.forEach((value, i) => {
        const latest = values.slice(0, i + 1).slice(-size)
        expect(window.push(value)).toBe(latest.reduce((a, b) => a + b) / latest.length)
      })
      window.clear()
      expect([window.average, window.push(3)]).toEqual([0, 3])
    },
  )
  fc.assert(property, { seed: 1 })
})

test.each([1e300, Number.NaN, Infinity])('%d leaves no trace once it has left', (odd) => {
  const window = new SlidingAverage(3)
  for (const value of [5, odd, 1, 2]) window.push(value)
  expect(window.push(3)).toBe(2)
})

test('the time form scales by outputResolution / resolution, untruncated', () => {
  const rate = new SlidingAverageTime(3, 50, 1000)
  const seen = [2, 4, 6, 11].map((amount) => {
    rate.add(amount)
    return [rate.push(), rate.last]
  })
  expect(seen).toEqual([
    [40, 40],
    [60, 80],
    [80, 120],
    [140, 220],
  ])
  const slow = new SlidingAverageTime(1, 400, 1000)
  slow.current = 2
  expect(slow.push()).toBe(5)
  expect(() => new SlidingAverageTime(1, 0, 1000)).toThrow('resolution must be more than 0')
})

test("Ocean's example: records and bytes a second, pushed every 50 ms", () => {
  const [records, size] = [
    new SlidingAverageTime(100, 50, 1000),
    new SlidingAverageTime(100, 50, 1000),
  ]
  for (let tick = 0; tick < 120; tick++) {
    records.add()
    size.add(64)
    records.push()
    size.push()
  }
  expect([records.last, records.average, size.last, size.average]).toEqual([20, 20, 1280, 1280])
})
