import { expect, test } from 'vitest'
import { checkFloors, compare } from './compare.js'

const row = (...figures) => ({
  figures: figures.map(([role, name, values]) => ({ role, name, values })),
})

test('a ratio is taken within each round, so a slow moment of the machine cancels out', () => {
  const measured = row(['ours', 'ours', [10, 100, 20]], ['peer', 'a', [20, 300, 50]])
  expect(compare({ unit: 'ns' }, measured, '24.0.0')).toMatchObject([
    { ratio: 2.5, low: 2, high: 3, target: 1, isBest: true },
  ])
  expect(compare({ unit: 'MB/s' }, measured, '24.0.0')).toMatchObject([{ ratio: 0.4 }])
})

test('the best peer is shown first, also when the target names a slower one', () => {
  const measured = row(
    ['ours', 'ours', [10]],
    ['peer', 'named', [20]],
    ['peer', 'slowest', [40]],
    ['peer', 'best', [5]],
    ['context', 'not a peer', [1]],
  )
  const targets = [{ peer: 'named', 20: 3, 24: 4 }]
  expect(compare({ unit: 'ns', targets }, measured, '20.19.0')).toMatchObject([
    { peer: { name: 'best' }, ratio: 0.5, target: undefined },
    { peer: { name: 'named' }, ratio: 2, target: 3 },
  ])
})

test('a floor that is clearly beaten is refused, and one that is level is not', () => {
  const check = (ours, peer) => () =>
    checkFloors(
      { name: 'row', unit: 'ns' },
      row(['ours', 'ours', ours], ['peer', 'rival', peer], ['floor', 'bare', [10, 10, 10, 10]]),
    )
  expect(check([8, 8, 8, 12], [20, 20, 20, 20])).toThrow('"ours" beat the floor "bare" in 3 of 4')
  expect(check([20, 20, 20, 20], [8, 8, 8, 8])).toThrow('"rival" beat the floor')
  expect(check([8, 8, 11, 12], [9.9, 9.9, 9.9, 9.9])).not.toThrow()
})
