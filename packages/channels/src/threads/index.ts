export { jsonCodec, type MessageCodec, valueCodec } from '@x/containers'
export {
  openThreadChannel,
  type ThreadChannel,
  type ThreadChannelHandle,
  type ThreadChannelOptions,
  threadChannel,
} from './thread-channel.js'
