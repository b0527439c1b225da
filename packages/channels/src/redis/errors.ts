/** Redis cannot be reached, or refuses. It never holds a password, and so has no `cause`. */
export class RedisChannelError extends Error {
  override readonly name = 'RedisChannelError'
  readonly code:
    | 'ERR_REDIS_UNREACHABLE'
    | 'ERR_REDIS_REFUSED'
    | 'ERR_REDIS_UNREPLICATED'
    | 'ERR_REDIS_DISCONNECTED'

  constructor(code: RedisChannelError['code'], target: string, detail: string) {
    super(`Cannot use ${target}: ${detail}`)
    this.code = code
  }
}
