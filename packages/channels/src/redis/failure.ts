import { ConnectionTimeoutError, ErrorReply, SocketTimeoutError } from '@redis/client'
import { realNow } from '@x/internal'
import type { RedisChannelError } from './errors.js'
import { SILENCE_MS } from './link.js'

/** Replies that say "not here any more", so that the next try should look for the primary anew. */
const ELSEWHERE = /^(READONLY|MASTERDOWN|CLUSTERDOWN|MOVED|ASK |UNBLOCKED|ERR Script attempted)/
const NOT_YET = /^(LOADING|BUSY |TRYAGAIN)/
/** Refusals that end by themselves, or when an operator has mended their cause. */
const NOT_NOW = /^(OOM|NOREPLICAS|MISCONF|ERR max number of clients)/

/** Why one try failed. It stays inside: each caller that gives up gets an error of its own. */
export interface Failure {
  /** `refused` is final. A server that is `unable` has answered, and one that is `away` has not. */
  readonly kind: 'refused' | 'unable' | 'away'
  readonly code: RedisChannelError['code']
  readonly detail: string
  /** The command may have taken effect, or may still do so. */
  readonly inDoubt: boolean
  /** The connection is of no more use. */
  readonly losesServer: boolean
  readonly wasSilence: boolean
  /** It timed out after our own event loop had stood still, which says nothing of the server. */
  readonly followsStall: boolean
  /** When the trouble began, by `realNow`. */
  readonly since: number
}

/** Fewer replicas than `waitForReplicas` have confirmed a write in time. */
export class Unreplicated extends Error {}

/** How far a command had come. */
export type Progress = 'unsent' | 'sent' | 'executed'

/** @param afterStall Our own event loop has just stood still. */
export function failureOf(error: unknown, progress: Progress, afterStall: boolean): Failure {
  const { message, code } = error as NodeJS.ErrnoException
  const detail = (message || String(code))
    .replace(/^FORMAT /, '')
    .replace(/^RIGHTS (.*?)( script: (\w+, )?on @user_script.*)?$/s, '$1')
    .replace(
      /^ERR unknown command .EVALSHA.*/s,
      'it runs no scripts. If it is a sentinel, give it in the option sentinel',
    )
  const isReply = error instanceof ErrorReply
  const inDoubt = progress === 'executed' || (progress === 'sent' && !isReply)
  const timedOut = error instanceof SocketTimeoutError || error instanceof ConnectionTimeoutError
  const followsStall = timedOut && afterStall
  const unable: Failure = {
    kind: 'unable',
    code: 'ERR_REDIS_UNREACHABLE',
    detail,
    inDoubt,
    losesServer: true,
    wasSilence: error instanceof SocketTimeoutError,
    followsStall,
    since: realNow(),
  }
  const staying = { ...unable, losesServer: false }
  if (error instanceof Unreplicated) return { ...staying, code: 'ERR_REDIS_UNREPLICATED' }
  if (unable.wasSilence) {
    const since = unable.since - SILENCE_MS
    return { ...unable, kind: 'away', detail: `no answer in ${SILENCE_MS} ms`, since }
  }
  // A server with too many clients hangs up at once, and our first write may fail before we read why.
  if (!isReply) return code === 'EPIPE' ? unable : { ...unable, kind: 'away' }
  if (ELSEWHERE.test(message)) return unable
  if (NOT_YET.test(message)) return staying
  const kind = NOT_NOW.test(message) ? 'unable' : 'refused'
  return { ...staying, kind, code: 'ERR_REDIS_REFUSED' }
}
