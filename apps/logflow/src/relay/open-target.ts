import type { Span } from './bookmark.js'
import { type OutEndpoint, openRedis, type RedisEndpoint } from './endpoint.js'
import { fileTarget } from './file-target.js'
import { pipeTarget } from './pipe-target.js'
import { linesOf } from './run.js'
import { stdoutTarget } from './stdout-target.js'
import type { Target } from './target.js'
import { tcpTarget } from './tcp-target.js'

async function redisTarget(endpoint: RedisEndpoint): Promise<Target> {
  const channel = await openRedis(endpoint)
  /** The next write is always the rest of a failed one. The channel knows that by this array. */
  let unsent: Uint8Array[] | undefined
  return {
    recovers: true,
    async write(runs) {
      const lines = unsent ?? runs.flatMap((run) => [...linesOf(run)])
      unsent = undefined
      try {
        await channel.sendMany(lines)
        return lines.length
      } catch (error) {
        unsent = (error as { unsent?: Uint8Array[] }).unsent ?? lines
        const sent = lines.length - unsent.length
        if (sent === 0) throw error
        if (unsent.length === 0) unsent = undefined
        return sent
      }
    },
    [Symbol.asyncDispose]: () => channel.disconnect(),
  }
}

/** @param unfinished A write to a file that an earlier run began, and did not record as done. */
export async function openTarget(
  endpoint: OutEndpoint,
  unfinished: Span | undefined,
): Promise<Target> {
  if (endpoint.kind === 'file') return fileTarget(endpoint.path, unfinished)
  if (endpoint.kind === 'pipe') return pipeTarget(endpoint.path)
  if (endpoint.kind === 'redis') return redisTarget(endpoint)
  return endpoint.kind === 'tcp' ? tcpTarget(endpoint) : stdoutTarget()
}
