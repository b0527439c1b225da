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
export {
  openThreadChannel,
  type ThreadChannel,
  type ThreadChannelHandle,
  type ThreadChannelOptions,
  threadChannel,
} from './thread-channel.js'
