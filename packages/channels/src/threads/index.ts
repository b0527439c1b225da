export { jsonCodec, type MessageCodec, valueCodec } from '@x/containers'
export type { SelectCase } from '../select.js'
export type {
  BatchOptions,
  ChannelState,
  LocalReceiver,
  LocalSender,
  Receiver,
  Sender,
} from '../types.js'
export { openThreadChannel, threadChannel } from './thread-channel.js'
export type { ThreadChannel, ThreadChannelHandle, ThreadChannelOptions } from './types.js'
