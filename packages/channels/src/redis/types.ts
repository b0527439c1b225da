import type { WaitOptions } from '@x/scheduler'
import type { DurableChannel } from '../durable/types.js'
import type { RedisServer } from './line.js'

/** Options of `redisChannel`. Give every process the same ones. `signal` is for opening alone. */
export interface RedisChannelOptions extends RedisServer, WaitOptions {
  /** Processes that give the same name share the channel. */
  name: string
  /** The messages that it holds, those being worked on included. Default 10,000. */
  capacity?: number | undefined
  /** The milliseconds after which the messages of a dead consumer go to another. Default 30,000. */
  visibilityTimeout?: number | undefined
  /** The deliveries after which a message becomes a dead letter. Default 5. */
  maxDeliveries?: number | undefined
  /** The milliseconds for which a call keeps trying while the server is away. Default 30,000. */
  reconnectTimeout?: number | undefined
}

/**
 * A durable channel on a Redis stream. A send that fails or is cancelled while the server is away
 * may have arrived all the same.
 */
export interface RedisChannel<T> extends DurableChannel<T> {}
