/** Redis cannot be reached, or refuses. It never holds a password, and so has no `cause`. */
export class RedisChannelError extends Error {
  override readonly name = 'RedisChannelError'
  /**
   * - `ERR_REDIS_UNREACHABLE`: no server could serve the call within `reconnectTimeout`.
   * - `ERR_REDIS_REFUSED`: the server said no, as to a wrong password, or at `maxmemory`.
   * - `ERR_REDIS_UNREPLICATED`: fewer replicas than `waitForReplicas` confirmed a write.
   * - `ERR_REDIS_DISCONNECTED`: this channel object was disconnected.
   */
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
