// Each operation is one script, so it is atomic across processes. prelude.ts has what they share.
import { createHash } from 'node:crypto'
import { PRELUDE } from './prelude.js'
import { RIGHTS } from './rights.js'

/** The most messages of one call, which keeps a script short and within Lua's stack. */
export const MOST_PER_CALL = 1000
/** The most bytes of messages in one reply, unless its first message alone has more. */
export const MOST_REPLY_BYTES = 2 ** 20
/** A script that has read this many bytes without replying them lets other clients have a turn. */
export const MOST_READ_BYTES = 8 * MOST_REPLY_BYTES

export interface Code {
  readonly source: string
  readonly sha: string
}

export interface Script extends Code {
  /** The same for Redis 6.2, which does not know the line of flags. */
  readonly withoutFlags: Code
  /** Whether this reply confirms a write, which `waitForReplicas` then applies to. */
  readonly isConfirmed?: ((reply: unknown) => boolean) | undefined
  /** It needs the keys of delayed messages, also on a channel that has none yet. */
  readonly makesDelays?: boolean | undefined
}

/** For scripts whose ARGV 2 to 5 are a `Receipt`'s: its field, the number, the time, the expiry. */
export const RECEIPTS = `
local number, lastNumber, lastResult = tonumber(ARGV[3]), 0, ''
local receipt = call('HMGET', state, ARGV[2])[1]
if receipt then
  lastNumber, lastResult = receipt:match('^(%d+) %d+ (.*)$')
  lastNumber = tonumber(lastNumber)
end
local function mayRecord() return may('HSET', state, '', '') end
-- Each new receipt clears away some expired ones, so those of dead processes cannot pile up.
local function record(result)
  local added = redis.pcall('HSET', state, ARGV[2], ARGV[3] .. ' ' .. ARGV[5] .. ' ' .. result)
  if added ~= 1 then return added end
  local sample = redis.pcall('HRANDFIELD', state, 20, 'WITHVALUES')
  for i = 1, #sample, 2 do
    local expiry = sample[i]:find(':') and sample[i + 1]:match('^%d+ (%d+) ')
    if expiry and tonumber(expiry) < tonumber(ARGV[4]) then redis.pcall('HDEL', state, sample[i]) end
  end
end
`

interface Traits extends Pick<Script, 'isConfirmed' | 'makesDelays'> {
  /** It adds no message, so it also runs on a server that is at `maxmemory`. */
  readonly evenIfFull?: boolean
  /** Code that runs before the channel is touched. */
  readonly guard?: string
}

const codeOf = (source: string): Code => ({
  source,
  sha: createHash('sha1').update(source).digest('hex'),
})

export function script(body: string, { evenIfFull, guard = '', ...traits }: Traits = {}): Script {
  const withoutFlags = codeOf(`${RIGHTS}${guard}${PRELUDE}${body}`)
  const code = evenIfFull ? codeOf(`#!lua flags=allow-oom\n${withoutFlags.source}`) : withoutFlags
  return { ...code, withoutFlags, ...traits }
}

export function inChunks<T>(items: readonly T[]): T[][] {
  const chunks: T[][] = []
  for (let at = 0; at < items.length; at += MOST_PER_CALL)
    chunks.push(items.slice(at, at + MOST_PER_CALL))
  return chunks
}

/** As `inChunks`, for a script that copies the messages. */
export function inCopyChunks<T extends { bytes: Uint8Array }>(items: readonly T[]): T[][] {
  const chunks: T[][] = []
  let size = 0
  for (const item of items) {
    const chunk = chunks.at(-1)
    size += item.bytes.length
    if (chunk && chunk.length < MOST_PER_CALL && size <= MOST_READ_BYTES) {
      chunk.push(item)
    } else {
      chunks.push([item])
      size = item.bytes.length
    }
  }
  return chunks
}
