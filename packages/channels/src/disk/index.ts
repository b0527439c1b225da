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
export type { DiskErrorCode } from './errors.js'
export { DiskChannelError } from './errors.js'
export { diskChannel } from './open-channel.js'
export type { DiskChannel, DiskChannelOptions } from './types.js'
