import type { ConnectionOptions } from 'node:tls'
import type { WaitOptions } from '@x/scheduler'
import type { DurableChannel } from '../durable/types.js'

/** Options of `redisChannel`. Give every process the same ones. `signal` is for opening alone. */
export interface RedisChannelOptions extends WaitOptions {
  /** Processes that give the same name share the channel. */
  name: string
  /**
   * `redis://` or `rediss://`, with user, password and database if needed. In a cluster, any node
   * will do. Default `redis://127.0.0.1`.
   */
  url?: string | undefined
  /** A Unix socket, in place of the host of `url`. */
  path?: string | undefined
  /**
   * Finds the server through Redis Sentinel, in place of the host of `url`. `name` is what the
   * sentinels call the primary, and `urls` are their own addresses, with their password if any.
   */
  sentinel?: { name: string; urls: readonly string[] } | undefined
  /** Options of `tls.connect`, such as `ca`, `cert`, `key` and `servername`. They turn TLS on. */
  tls?: ConnectionOptions | undefined
  /** The messages that it holds, delayed and held ones included. Default 10,000. */
  capacity?: number | undefined
  /** The milliseconds after which the messages of a dead consumer go to another. Default 30,000. */
  visibilityTimeout?: number | undefined
  /** The deliveries after which a message becomes a dead letter. Default 5. */
  maxDeliveries?: number | undefined
  /** The milliseconds for which a call keeps trying while the server cannot serve. Default 30,000. */
  reconnectTimeout?: number | undefined
  /** The replicas that must have a message, or a close, before its call resolves. Default 0. */
  waitForReplicas?: number | undefined
}

/**
 * A durable channel on a Redis stream. The error of a send has the values that are not confirmed as
 * `unsent`. If an answer was lost, its `maybeSent` counts the first of those that may have arrived.
 */
export interface RedisChannel<T> extends DurableChannel<T> {}
