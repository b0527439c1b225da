import fc from 'fast-check'
import { expect } from 'vitest'

export const boom = new Error('boom')
export const throwing = () => {
  throw boom
}

/**
 * Runs seeded sequences of steps on a subject and its model. `open(n)` makes both, and gives the
 * `steps`, which each take a small number; the calls that are `refused`, each with what it throws;
 * and `compare`, which runs after every step. So a refused call must have changed nothing.
 */
export function checkAgainstModel(open) {
  const draws = fc.array(fc.tuple(fc.nat(3), fc.nat(9999), fc.nat(12)), {
    minLength: 50,
    maxLength: 80,
  })
  const sample = open(0)
  const unused = new Set([...Object.keys(sample.steps), ...sample.refused.keys()])
  const property = fc.property(fc.nat(12), draws, (size, all) => {
    const { steps, refused, compare } = open(size)
    const names = Object.keys(steps)
    for (const [kind, pick, n] of all) {
      if (kind === 0) {
        const [call, error] = refused[pick % refused.length]
        expect(call).toThrow(error)
        unused.delete(pick % refused.length)
      } else {
        steps[names[pick % names.length]](n)
        unused.delete(names[pick % names.length])
      }
      compare()
    }
  })
  fc.assert(property, { seed: 1, numRuns: 60 })
  expect([...unused]).toEqual([])
}
