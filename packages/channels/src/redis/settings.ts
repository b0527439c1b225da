import { checkCount } from '@x/internal'
import { describe, readServer, type Server } from './server.js'
import type { RedisChannelOptions } from './types.js'

/** Far more than any clock has run would keep even a released message from being due. */
export const LONGEST_VISIBILITY_MS = 2 ** 40

export interface Settings {
  readonly name: string
  readonly server: Server
  /** The channel and its server, without credentials. */
  readonly target: string
  /** The stream, its state and the dead letters. */
  readonly keys: readonly [string, string, string]
  /** The same, and then the delayed messages and their schedule. */
  readonly allKeys: readonly string[]
  /** The Pub/Sub channel that wakes waiting processes. */
  readonly bell: string
  readonly capacity: number
  readonly visibilityTimeout: number
  readonly maxDeliveries: number
  readonly reconnectTimeout: number
  readonly waitForReplicas: number
  /** How often a waiting process asks anyway, since it can miss the bell. */
  readonly pollMs: number
}

export function readSettings(options: RedisChannelOptions): Settings {
  const { name } = options
  if (typeof name !== 'string' || !/^[^{}]+$/.test(name))
    throw new TypeError(`name must be a string that is not empty and has no braces, got ${name}`)
  const count = (
    option: Exclude<keyof Settings & keyof RedisChannelOptions, 'name'>,
    standard: number,
    least: number,
  ): number =>
    Math.min(checkCount(option, options[option] ?? standard, least), Number.MAX_SAFE_INTEGER)
  const visibilityTimeout = Math.min(count('visibilityTimeout', 30_000, 1), LONGEST_VISIBILITY_MS)
  const server = readServer(options)
  const place = server.sentinels
    ? `"${server.sentinels.name}" of the sentinels at ${server.sentinels.addresses.map(describe).join(', ')}`
    : `at ${describe(server.address)}`
  const key = `x:{${name}}`
  const keys = [`${key}:stream`, `${key}:state`, `${key}:dead`] as const
  return {
    name,
    server,
    target: `channel "${name}" on Redis ${place}`,
    keys,
    allKeys: [...keys, `${key}:delayed`, `${key}:schedule`],
    // Unlike keys, a bell is heard in every database.
    bell: `${key}:bell:${server.login.database}`,
    capacity: count('capacity', 10_000, 1),
    visibilityTimeout,
    maxDeliveries: count('maxDeliveries', 5, 1),
    reconnectTimeout: count('reconnectTimeout', 30_000, 0),
    waitForReplicas: count('waitForReplicas', 0, 0),
    pollMs: Math.min(1000, visibilityTimeout / 2),
  }
}
