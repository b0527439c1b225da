import * as containers from '@x/containers'
import { bytes } from '#test-support'

import { testSummaries } from '#test-support/summaries'

const push = (one) => one.push(bytes('x'))

testSummaries({
  ByteRingQueue: [() => new containers.ByteRingQueue(64), push],
  RingQueue: [() => new containers.RingQueue(4), push],
  NotifyingQueue: [() => new containers.NotifyingQueue(64), push],
  ConcatBuffer: [() => new containers.ConcatBuffer(Uint8Array), (buffer) => buffer.add('x')],
  SlidingAverage: [() => new containers.SlidingAverage(4), (average) => average.push(1)],
  TwoWayMap: [() => new containers.TwoWayMap(), (map) => map.add(1, 2)],
})
