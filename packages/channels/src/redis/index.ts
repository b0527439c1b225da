export { type MessageCodec, valueCodec } from '@x/containers'
export { RedisChannelError } from './connection.js'
export { redisChannel } from './redis-channel.js'
export type { DeadLetter, Delivery, RedisChannel, RedisChannelOptions } from './types.js'
