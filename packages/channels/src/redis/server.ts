// Reads the options that say where Redis is. No message here shows a URL, which may hold a password.
import type { ConnectionOptions } from 'node:tls'
import { warnOnce } from '@x/internal'
import type { RedisChannelOptions } from './types.js'

export interface HostAndPort {
  readonly host: string
  readonly port: number
}

export type Address = HostAndPort | { readonly path: string }

/** What every connection to the same set of servers has in common. */
export interface Login {
  readonly username: string | undefined
  readonly password: string | undefined
  readonly database: number
  readonly tls: ConnectionOptions | undefined
}

export interface Sentinels {
  readonly name: string
  readonly addresses: HostAndPort[]
  readonly login: Login
}

export interface Server {
  readonly address: Address
  readonly login: Login
  readonly sentinels: Sentinels | undefined
}

export const describe = (address: Address): string =>
  'path' in address
    ? address.path
    : `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`

function parse(option: string, text: string, needsHost: boolean): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined
  const isRedis = url && /^rediss?:$/.test(url.protocol) && /^\/?\d*$/.test(url.pathname)
  if (isRedis && (url.hostname || !needsHost)) return url
  throw new TypeError(`${option} must have the form redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]`)
}

function unescaped(part: string, text: string): string | undefined {
  try {
    return decodeURIComponent(text) || undefined
  } catch {
    throw new TypeError(`The ${part} in the URL has a % that begins no escape. Write it as %25`)
  }
}

const databaseOf = (url: URL): number => Number(url.pathname.slice(1))

/** `?db=` is not obeyed: the messages that were sent with it lie in the database of the path. */
function warnOfParameters({ searchParams }: URL, database: number): void {
  for (const [key, value] of searchParams) {
    const message = `The parameter "${key}" in the Redis URL has no effect`
    if (key !== 'db' && key !== 'database') {
      warnOnce('X_REDIS_URL', message)
    } else if (Number(value) !== database) {
      warnOnce(
        'X_REDIS_URL',
        `${message}. The channel uses database ${database}, which has what was sent with this URL so far. ` +
          'To choose another, give it as the path of the option url, as in redis://HOST/3',
      )
    }
  }
}

const loginOf = (url: URL, tls: ConnectionOptions | undefined): Login => ({
  username: unescaped('user name', url.username),
  password: unescaped('password', url.password),
  database: databaseOf(url),
  tls,
})

const addressOf = ({ hostname, port }: URL, standardPort: number): HostAndPort => ({
  host: hostname.replace(/^\[(.*)\]$/, '$1'),
  port: Number(port || standardPort),
})

const isSecure = (url: URL): boolean => url.protocol === 'rediss:'

/** A flag, as other clients take, is let pass unless it asks for TLS that the URL does not give. */
function readTls(tls: unknown, url: URL): ConnectionOptions | undefined {
  if (typeof tls === 'object') return tls ?? undefined
  if (tls === undefined) return undefined
  if (tls && !isSecure(url))
    throw new TypeError(`tls must be an object with options of tls.connect, got ${typeof tls}`)
  warnOnce(
    'X_REDIS_URL',
    `The option tls of a Redis channel has no effect as a ${typeof tls}. The scheme rediss:// turns TLS on`,
  )
  return undefined
}

function readSentinels(
  sentinel: RedisChannelOptions['sentinel'],
  tls: ConnectionOptions | undefined,
  database: number,
): Sentinels | undefined {
  if (sentinel === undefined) return undefined
  const { name, urls } = sentinel ?? {}
  const parsed = Array.isArray(urls) ? urls.map((url) => parse('sentinel.urls', url, true)) : []
  const [first] = parsed
  if (!name || typeof name !== 'string' || !first)
    throw new TypeError('sentinel must have the name of the primary, and an array of urls')
  const access = (url: URL): string => `${url.protocol}${url.username}:${url.password}`
  if (parsed.some((url) => access(url) !== access(first)))
    throw new TypeError('All of sentinel.urls must have the same scheme, user and password')
  for (const url of parsed) warnOfParameters(url, database)
  return {
    name,
    addresses: parsed.map((url) => addressOf(url, 26_379)),
    login: { ...loginOf(first, (tls ?? isSecure(first)) ? { ...tls } : undefined), database: 0 },
  }
}

export function readServer(options: RedisChannelOptions): Server {
  const { path, sentinel } = options
  const url = parse('url', options.url ?? 'redis://127.0.0.1', !path && !sentinel)
  const tls = readTls(options.tls, url)
  if (path && (tls || sentinel))
    throw new TypeError('path is a Unix socket, and cannot be combined with tls or sentinel')
  warnOfParameters(url, databaseOf(url))
  return {
    address: path ? { path } : addressOf(url, 6379),
    login: loginOf(url, !path && (tls || isSecure(url)) ? { ...tls } : undefined),
    sentinels: readSentinels(sentinel, tls, databaseOf(url)),
  }
}
