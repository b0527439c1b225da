import { DeadlockError, delay, go, TaskPool } from '@x/scheduler'
import { explore } from '@x/scheduler/testing'
import { expect, test, vi } from 'vitest'
import { cancelAtEveryStep, range } from '#test-support'

const few = { seeds: 10 }

test('queued jobs start by priority, then in order, whichever are cancelled', () =>
  explore(async (clock) => {
    const tasks = new TaskPool({ workers: 1 })
    const started = []
    tasks.pause()
    const jobs = range(40).map((id) => {
      const priority = Math.floor(clock.random() * 9) - 4
      return { id, priority, task: tasks.schedule(() => started.push(id), { priority }) }
    })
    const kept = jobs.filter(({ task }) => clock.random() < 0.7 || task.cancel())
    tasks.resume()
    await tasks.idle()
    expect(started).toEqual(kept.sort((a, b) => b.priority - a.priority).map(({ id }) => id))
  }, few))

test('a priority that is not a number counts as 0, with a warning', async () => {
  using warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const tasks = new TaskPool({ workers: 1 })
  const started = []
  tasks.pause()
  for (const priority of [-1, 0, 'high', NaN, 1])
    tasks.schedule(() => started.push(priority), { priority })
  tasks.resume()
  await tasks.idle()
  expect(started).toEqual([1, 0, 'high', NaN, -1])
  expect(warned).toHaveBeenCalledOnce()
})

test('pause holds jobs back, and resize changes how many run without stopping one', () =>
  explore(async (clock) => {
    const tasks = new TaskPool({ workers: 1 })
    const starts = []
    for (const _ of range(6)) tasks.schedule(() => delay(10, void starts.push(clock.now())))
    tasks.pause()
    tasks.resize(3)
    await delay(25)
    tasks.resume()
    tasks.resize(1)
    expect(tasks.stats()).toMatchObject({ busy: 3, workers: 1, queued: 2 })
    await tasks.idle()
    expect(starts).toEqual([0, 25, 25, 25, 35, 45])
  }, few))

test('a job that waits for its paused pool is no deadlock, until the pool has shrunk', async () => {
  const tasks = new TaskPool({ workers: 2 })
  const outer = () => {
    tasks.pause()
    return tasks.schedule(() => 'inner').join()
  }
  const first = tasks.schedule(outer).join()
  await delay(0).then(() => delay(0))
  tasks.resume()
  expect(await first).toBe('inner')
  const second = tasks.schedule(outer).join()
  tasks.resize(1)
  tasks.resume()
  await expect(second).rejects.toThrow(DeadlockError)
})

test('a paused pool is empty after its caller is cancelled at any step', () =>
  cancelAtEveryStep({ explore, go }, () => {
    const tasks = new TaskPool({ workers: 2 })
    return {
      async body() {
        tasks.pause()
        for (const priority of range(4)) tasks.schedule(() => delay(1), { priority })
        await delay(1)
        tasks.resume()
      },
      check: () => expect(tasks.stats()).toMatchObject({ busy: 0, queued: 0 }),
    }
  }))
