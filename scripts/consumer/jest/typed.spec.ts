import { map } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'

test('a typed test works', async () => {
  const doubled: number[] = await map([1, 2], (n) => n * 2)
  expect([doubled, new TestScheduler().now()]).toEqual([[2, 4], 0])
})
