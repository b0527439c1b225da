import { RingQueue } from '@x/containers'
import fc from 'fast-check'
import { expect, test } from 'vitest'

test('behaves as a bounded array does, fixed or growing', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 3 }), { minLength: 40 })
  const property = fc.property(fc.nat(4), fc.nat(9), steps, (capacity, extra, values) => {
    const ring = new RingQueue(capacity, extra ? { maxCapacity: capacity + extra } : undefined)
    const model = []
    for (const value of values) {
      if (value === null) expect([ring.peek(), ring.pop()]).toEqual([model[0], model.shift()])
      else expect(ring.push(value)).toBe(model.length < capacity + extra && model.push(value) > 0)
    }
    expect([...ring]).toEqual(model)
    ring.clear()
    expect([ring.length, ring.peek()]).toEqual([0, undefined])
  })
  fc.assert(property, { seed: 1 })
})
