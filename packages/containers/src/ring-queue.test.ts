import { RingQueue } from '@x/containers'
import fc from 'fast-check'
import { expect, test } from 'vitest'

test('behaves as a bounded array does, fixed or growing', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 3 }), { minLength: 40 })
  const property = fc.property(fc.nat(4), fc.nat(9), steps, (capacity, extra, values) => {
    const ring = new RingQueue(capacity, extra ? { maxCapacity: capacity + extra } : undefined)
    const model = []
    for (const value of values) {
      if (value % 5 === 1) expect(ring.popMany(3)).toEqual(model.splice(0, 3))
      else if (value % 5 === 2) model.push(...[1, 2, 3].slice(0, ring.pushMany([0, 1, 2, 3], 1)))
      else if (value === null) expect([ring.peek(), ring.pop()]).toEqual([model[0], model.shift()])
      else expect(ring.push(value)).toBe(model.length < capacity + extra && model.push(value) > 0)
    }
    expect([...ring]).toEqual(model)
    expect(ring.pushMany(Array(99))).toBe(capacity + extra - model.length)
    ring.clear()
    expect([ring.length, ring.peek()]).toEqual([0, undefined])
  })
  fc.assert(property, { seed: 1 })
})
