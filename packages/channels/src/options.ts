// The options that each call knows, and what the names of other libraries stand for here.
import type { OptionTable } from '@x/internal'
import type { BroadcastOptions } from './broadcast.js'
import type { ChannelOptions } from './channel.js'
import type { DiskChannelOptions } from './disk/types.js'
import type { DelayOptions, RetryDeliveryOptions, WorkOptions } from './durable/types.js'
import type { LinkOptions, MailboxOptions, ReceiveOptions, SpawnOptions } from './mailbox-types.js'
import type { RedisChannelOptions } from './redis/types.js'
import type { SelectOptions } from './select.js'
import type { ThreadChannelOptions } from './threads/types.js'
import type { BatchOptions } from './types.js'

type WithCodec<T = unknown> = T & { codec?: unknown }

const CAPACITY_ARGUMENT = 'The capacity is the argument before the options.'
const IN_URL = 'Put it in "url", as in redis://user:password@host:6379/2.'
const FIXED_KEYS = 'There is none like it: the keys begin with "x:" and the channel\'s "name".'

export const CHANNEL: OptionTable<ChannelOptions> = {
  known: { name: true },
  foreign: {
    capacity: CAPACITY_ARGUMENT,
    size: CAPACITY_ARGUMENT,
    highWaterMark: CAPACITY_ARGUMENT,
    bufferSize: CAPACITY_ARGUMENT,
    strategy: 'There is none like it: a send waits for room, and trySend gives false.',
  },
}

export const BROADCAST: OptionTable<BroadcastOptions> = {
  known: { name: true, slow: true },
  foreign: { strategy: 'slow', overflow: 'slow', onOverflow: 'slow' },
  like: CHANNEL,
}

export const BATCHES: OptionTable<BatchOptions> = {
  known: { linger: true, signal: true },
  foreign: {
    maxWait: 'linger',
    wait: 'linger',
    duration: 'linger',
    timeout:
      'Use "linger" to deliver a batch that is not full. To limit a wait, call it within withTimeout(ms, fn).',
  },
}

export const SELECT: OptionTable<SelectOptions> = {
  known: { biased: true, signal: true },
  foreign: {
    timeout: 'Add the case onTimeout(ms, handler), or call select within withTimeout(ms, fn).',
    default: 'Add the case onDefault(handler).',
    priority: 'biased',
  },
}

export const MAILBOX: OptionTable<MailboxOptions> = {
  known: { capacity: true, maxNotices: true, name: true },
  foreign: { size: 'capacity', maxSize: 'capacity', highWaterMark: 'capacity' },
}

export const SPAWN: OptionTable<SpawnOptions> = {
  known: { capacity: true, maxNotices: true, name: true, signal: true },
  foreign: {
    link: 'Only the spawn of a mailbox has an owner to tell.',
    supervise: 'Only the spawn of a mailbox has an owner to tell.',
  },
  like: MAILBOX,
}

export const LINK: OptionTable<LinkOptions> = {
  known: {
    link: true,
    supervise: true,
    capacity: true,
    maxNotices: true,
    name: true,
    signal: true,
  },
  like: MAILBOX,
}

export const RECEIVE: OptionTable<ReceiveOptions<unknown>> = {
  known: { match: true, timeout: true, signal: true },
  foreign: { filter: 'match', predicate: 'match' },
}

export const THREAD_CHANNEL: OptionTable<WithCodec<ThreadChannelOptions>> = {
  known: { size: true, codec: true, name: true },
  foreign: {
    capacity: 'Use "size", which counts bytes.',
    maxBytes: 'Use "size", which counts bytes.',
    bufferSize: 'Use "size", which counts bytes.',
    serializer: 'codec',
  },
}

export const OPEN_THREAD_CHANNEL: OptionTable<WithCodec> = {
  known: { codec: true },
  foreign: { size: 'The size is set by threadChannel.' },
}

const CHANNELS_ATTEMPTS = 'Give "maxDeliveries" to the channel when you open it.'
const WORKS_BACK_OFF = 'Give "delay" and "maxDelay" to work.'
const ALWAYS_REMOVED =
  'There is none like it: a finished job is always deleted, and a failed one is kept.'

export const DURABLE_SEND: OptionTable<DelayOptions> = {
  known: { delay: true, signal: true },
  foreign: {
    startAfter: 'delay',
    delayMs: 'delay',
    delaySeconds: 'Use "delay", which counts milliseconds.',
    runAt: 'Use "delay", which counts milliseconds from now.',
    attempts: CHANNELS_ATTEMPTS,
    retryLimit: CHANNELS_ATTEMPTS,
    backoff: WORKS_BACK_OFF,
    retryDelay: WORKS_BACK_OFF,
    priority: 'There is none like it: use a channel for each priority.',
    jobId:
      'There is none like it: put a key into the value, and let the work skip one that it has seen.',
    repeat: 'There is none like it: let each job send the next, with a "delay".',
    removeOnComplete: ALWAYS_REMOVED,
    removeOnFail: ALWAYS_REMOVED,
  },
}

export const RETRY_DELIVERY: OptionTable<RetryDeliveryOptions> = {
  known: { delay: true, error: true, signal: true },
  foreign: { reason: 'error', cause: 'error', backoff: 'delay', after: 'delay' },
}

export const WORK: OptionTable<WorkOptions<unknown>> = {
  known: {
    concurrency: true,
    timeout: true,
    delay: true,
    maxDelay: true,
    when: true,
    onError: true,
    grace: true,
    signal: true,
  },
  foreign: {
    workers: 'concurrency',
    teamSize: 'concurrency',
    backoff: 'delay',
    retryDelay: 'delay',
    shouldRetry: 'when',
    onFailed: 'onError',
    attempts: CHANNELS_ATTEMPTS,
    retries: CHANNELS_ATTEMPTS,
    maxDeliveries: CHANNELS_ATTEMPTS,
    limiter: 'To limit a rate, await the acquire() of a RateLimiter in the handler.',
    lockDuration: 'Give "visibilityTimeout" to a Redis channel when you open it.',
  },
}

export const DISK: OptionTable<WithCodec<DiskChannelOptions>> = {
  known: {
    dir: true,
    name: true,
    codec: true,
    maxBytes: true,
    maxDeliveries: true,
    sync: true,
    onError: true,
    signal: true,
  },
  foreign: {
    path: 'dir',
    directory: 'dir',
    folder: 'dir',
    filename: 'dir',
    capacity: 'Use "maxBytes", which counts bytes.',
    maxSize: 'Use "maxBytes", which counts bytes.',
    attempts: 'maxDeliveries',
    maxAttempts: 'maxDeliveries',
    retries: 'maxDeliveries',
    maxRetries: 'maxDeliveries',
    retryLimit: 'maxDeliveries',
    fsync: 'sync',
    synchronous: 'sync',
    durable: 'sync',
    serializer: 'codec',
    visibilityTimeout:
      'There is none like it: a delivery is held until its verdict, or until its process ends.',
  },
}

export const REDIS: OptionTable<WithCodec<RedisChannelOptions>> = {
  known: {
    name: true,
    url: true,
    path: true,
    codec: true,
    capacity: true,
    maxDeliveries: true,
    visibilityTimeout: true,
    reconnectTimeout: true,
    waitForReplicas: true,
    sentinel: true,
    tls: true,
    signal: true,
  },
  foreign: {
    host: IN_URL,
    hostname: IN_URL,
    port: IN_URL,
    db: IN_URL,
    database: IN_URL,
    username: IN_URL,
    user: IN_URL,
    password: IN_URL,
    connection: 'Use "url". The channel makes connections of its own.',
    client: 'Use "url". The channel makes connections of its own.',
    redis: 'Use "url". The channel makes connections of its own.',
    socket:
      'Use "url", "path" and "tls". Without "tls" or a rediss:// URL, the connection is not encrypted.',
    ssl: 'tls',
    sentinels: 'sentinel',
    attempts: 'maxDeliveries',
    maxAttempts: 'maxDeliveries',
    retries: 'maxDeliveries',
    maxRetries: 'maxDeliveries',
    maxStalledCount: 'maxDeliveries',
    defaultJobOptions: 'maxDeliveries',
    lockDuration: 'visibilityTimeout',
    stalledInterval: 'visibilityTimeout',
    connectTimeout: 'reconnectTimeout',
    maxRetriesPerRequest: 'reconnectTimeout',
    retryStrategy: 'reconnectTimeout',
    maxLen: 'capacity',
    maxSize: 'capacity',
    prefix: FIXED_KEYS,
    keyPrefix: FIXED_KEYS,
    concurrency: 'Give it to work.',
    serializer: 'codec',
  },
}

export const SENTINEL: OptionTable<NonNullable<RedisChannelOptions['sentinel']>> = {
  known: { name: true, urls: true },
  foreign: {
    sentinels: 'urls',
    nodes: 'urls',
    sentinelRootNodes: 'urls',
    masterName: 'name',
    password: 'Put it in each of the "urls".',
    sentinelPassword: 'Put it in each of the "urls".',
    username: 'Put it in each of the "urls".',
  },
}
