import { jsonCodec, NotifyingQueue } from '@x/containers'
import { expect, test } from 'vitest'
import { range } from '#test-support'

function backlog(count) {
  const queue = new NotifyingQueue(1 << 20, { codec: jsonCodec() })
  for (const i of range(count)) queue.push(i)
  return queue
}

test.each([199, 200, 201, 30_000])('a notifier works off a backlog of %d at once', (count) => {
  const queue = backlog(count)
  const seen = []
  let registrations = 0
  function consume() {
    seen.push(queue.pop())
    if (queue.ready(consume)) registrations++
  }
  queue.ready(consume)
  expect([seen, queue.waiting, registrations]).toEqual([range(count), 1, Math.ceil(count / 200)])
})

test('a notifier can push the next value without end of stack', () => {
  const queue = backlog(0)
  let last
  function consume() {
    last = queue.pop()
    queue.ready(consume)
    if (last < 30_000) queue.push(last + 1)
  }
  queue.ready(consume)
  queue.push(0)
  expect([last, queue.length, queue.waiting]).toEqual([30_000, 0, 1])
})

test('a throw deep in a backlog reaches the caller, and the rest stays', () => {
  const queue = backlog(1000)
  function consume() {
    if (queue.pop() === 700) throw new Error('boom')
    queue.ready(consume)
  }
  expect(() => queue.ready(consume)).toThrow('boom')
  expect(queue.pop()).toBe(701)
})

test('a notifier that never pops is an error, and one that pops late is not', () => {
  const queue = backlog(1)
  const idle = () => queue.ready(idle)
  expect(idle).toThrow('keeps calling ready, and pops nothing')
  queue.unregister(idle)
  let calls = 0
  const late = () => (++calls < 15_000 ? queue.ready(late) : queue.pop())
  late()
  expect(queue.length).toBe(0)
})
