import { outsideTask, run, TaskPool } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { expect, test } from 'vitest'
import { range } from '#test-support'

test('priorities keep their order while jobs come, go and start', () => {
  const clock = new TestScheduler({ seed: 1 })
  const roll = (sides) => Math.floor(clock.random() * sides)
  return run(
    async () => {
      const tasks = new TaskPool({ workers: 1 })
      const queued = []
      const add = () => {
        const priority = [-Infinity, Infinity, -0][roll(40)] ?? roll(200) - 100
        const job = { priority }
        job.task = tasks.queue(() => step(job), { priority })
        queued.push(job)
      }
      let steps = 0
      const step = (job) => {
        const best = queued.reduce((a, b) => (b.priority > a.priority ? b : a))
        expect(job === best).toBe(true)
        queued.splice(queued.indexOf(job), 1)
        if (++steps < 500) range(1 + roll(3)).forEach(() => void outsideTask(add))
        if (queued.length > 1 && roll(2)) queued.splice(roll(queued.length), 1)[0].task.cancel()
      }
      add()
      await tasks.idle()
      expect([steps >= 500, queued]).toEqual([true, []])
    },
    { scheduler: clock },
  )
})
