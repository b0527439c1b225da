import * as containers from '@x/containers'
import { testEveryCall } from '#test-support/every-call'

const memory = () => ({ write: async (from) => from.length })

const CALLS = {
  RingQueue: (o) => new containers.RingQueue(1, o),
  ConcatBuffer: (o) => new containers.ConcatBuffer(Uint8Array, o),
  NotifyingQueue: (o) => new containers.NotifyingQueue(64, o),
  'ByteRingQueue.saveTo': (o) => new containers.ByteRingQueue(64).saveTo(memory(), o),
  'NotifyingQueue.saveTo': (o) => new containers.NotifyingQueue(64).saveTo(memory(), o),
  'NotifyingQueue.values'(o) {
    const queue = new containers.NotifyingQueue(64)
    queue.push(1)
    return queue.values(o).next()
  },
}

testEveryCall('containers', CALLS)
