// The options that each call knows, and what the names of other libraries stand for here.
import type { OptionTable } from '@x/internal'
import type { ConcatBufferOptions } from './concat-buffer.js'
import type { NotifyingQueue } from './notifying-queue.js'
import type { RingQueue } from './ring-queue.js'

export const RING_QUEUE: OptionTable<NonNullable<ConstructorParameters<typeof RingQueue>[1]>> = {
  known: { maxCapacity: true },
  foreign: {
    capacity: 'Use "maxCapacity". A full queue refuses a push, and drops nothing.',
    maxSize: 'maxCapacity',
    maxLength: 'maxCapacity',
  },
}

export const NOTIFYING_QUEUE: OptionTable<
  NonNullable<ConstructorParameters<typeof NotifyingQueue>[1]>
> = {
  known: { codec: true },
  foreign: {
    serializer: 'codec',
    encoding: 'codec',
    capacity: 'The capacity, in bytes, is the first argument.',
    maxCapacity: 'The capacity, in bytes, is the first argument.',
  },
}

export const CONCAT_BUFFER: OptionTable<ConcatBufferOptions> = {
  known: { dimension: true, maxLength: true },
  foreign: {
    size: 'dimension',
    capacity: 'dimension',
    maxCapacity: 'maxLength',
    maxSize: 'maxLength',
  },
}
