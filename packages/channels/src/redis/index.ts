import { takeRequireBack } from './lend-require.js'

export { jsonCodec, type MessageCodec, valueCodec } from '@x/containers'
export type {
  ChannelStats,
  DeadLetter,
  DelayOptions,
  Delivery,
  DurableChannel,
  RetryDeliveryOptions,
  WorkOptions,
} from '../durable/types.js'
export type { BatchOptions, Receiver, Sender } from '../types.js'
export { RedisChannelError } from './errors.js'
export { redisChannel } from './redis-channel.js'
export type { RedisChannel, RedisChannelOptions } from './types.js'

takeRequireBack()
