export { type Broadcast, broadcast, type Subscription } from './broadcast.js'
export { type Channel, type ChannelOptions, channel } from './channel.js'
export { channelCommand } from './durable/channel-command.js'
export type {
  ChannelStats,
  DeadLetter,
  DelayOptions,
  Delivery,
  DurableChannel,
  RetryDeliveryOptions,
  WorkOptions,
} from './durable/types.js'
export { ChannelClosedError, SubscriberTooSlowError } from './errors.js'
export { mailbox, spawn } from './mailbox.js'
export type {
  Address,
  LinkOptions,
  Mailbox,
  MailboxOptions,
  ReceiveOptions,
  Spawned,
  SpawnOptions,
} from './mailbox-types.js'
export type { SourceValue } from './merge.js'
export { merge } from './merge.js'
export { PeerEndedError } from './notices.js'
export type { MaybeCase, SelectResult } from './select.js'
export { onDefault, onTimeout, type SelectCase, type SelectOptions, select } from './select.js'
export { channelFrom, toReadableStream, toWritableStream } from './streams.js'
export type {
  BatchOptions,
  ChannelState,
  LocalReceiver,
  LocalSender,
  Receiver,
  Sender,
} from './types.js'
