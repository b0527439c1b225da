import type { MessageCodec, RedisChannel } from '@x/channels/redis'
import { deviceOr, hasDrive, isWindowsPipe } from '../system.js'
import { UsageError } from '../usage.js'

export interface TcpEndpoint {
  kind: 'tcp'
  host: string
  port: number
}

export interface RedisEndpoint {
  kind: 'redis'
  /** May hold a password. Show `label`. */
  url: string
  name: string
  label: string
}

export type ListenEndpoint = TcpEndpoint | RedisEndpoint | { kind: 'unix'; path: string }
export type OutEndpoint =
  TcpEndpoint | RedisEndpoint | { kind: 'stdout' } | { kind: 'file' | 'pipe'; path: string }

function parseNetwork(flag: string, text: string): TcpEndpoint | RedisEndpoint | undefined {
  if (text.startsWith('tcp://')) {
    const [, ipv6, name, port] =
      /^tcp:\/\/(?:(?:\[([^\]]+)\]|([^:/[\]]*)):)?(\d{1,5})\/?$/.exec(text) ?? []
    if (Number(port) <= 65_535)
      return { kind: 'tcp', host: ipv6 || name || '127.0.0.1', port: Number(port) }
    throw new UsageError(`--${flag} must have the form tcp://HOST:PORT, got "${text}"`)
  }
  if (!/^rediss?:\/\//.test(text)) return undefined
  const url = URL.canParse(text) ? new URL(text) : undefined
  const name = url?.pathname.slice(1) ?? ''
  if (!url?.hostname || !/^[\w.:-]+$/.test(name))
    throw new UsageError(`--${flag} must have the form redis://HOST:PORT/NAME`)
  url.pathname = ''
  return { kind: 'redis', url: url.href, name, label: `${url.protocol}//${url.host}/${name}` }
}

export function parseListen(text: string): ListenEndpoint {
  if (/^unix:./.test(text)) return { kind: 'unix', path: text.slice('unix:'.length) }
  const endpoint = parseNetwork('listen', text)
  if (endpoint) return endpoint
  throw new UsageError('--listen must be tcp://HOST:PORT, unix:PATH or redis://HOST:PORT/NAME')
}

export function parseOut(text: string): OutEndpoint {
  if (text === '-') return { kind: 'stdout' }
  const endpoint = parseNetwork('out', text)
  if (endpoint) return endpoint
  if (isWindowsPipe(text)) return { kind: 'pipe', path: text }
  if (hasDrive(text) || !/^(\w+:\/\/|unix:|tcp:)/.test(text))
    return { kind: 'file', path: deviceOr(text) }
  throw new UsageError('--out must be a file, -, tcp://HOST:PORT or redis://HOST:PORT/NAME')
}

/** Loads the Redis client only when it is needed. */
export async function openRedis(
  { url, name }: RedisEndpoint,
  codec?: MessageCodec<Uint8Array>,
): Promise<RedisChannel<Uint8Array>> {
  const { redisChannel } = await import('@x/channels/redis')
  // A relay that is killed again and again says nothing against the lines that it held.
  const options = { url, name, reconnectTimeout: 2000, maxDeliveries: Infinity }
  return codec ? redisChannel({ ...options, codec }) : redisChannel(options)
}
