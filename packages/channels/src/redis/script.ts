// Each operation is one script, so it is atomic across processes. docs/formats.md has the layout.
// KEYS: the stream, its state, the dead letters. ARGV[1] is the name of the bell: a process that has
// to wait sets a flag in the state, and whoever clears that flag publishes on the bell.
import { createHash } from 'node:crypto'
import { RIGHTS } from './rights.js'

const FORMAT_VERSION = 1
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
}

const PRELUDE = `
local stream, state, dead, bell, group = KEYS[1], KEYS[2], KEYS[3], ARGV[1], 'receivers'
local version, closed = unpack(call('HMGET', state, 'version', 'closed'))
if version and version ~= '${FORMAT_VERSION}' then
  return redis.error_reply('FORMAT its format version (' .. version .. ') is not one that this release reads (${FORMAT_VERSION})')
end
if not version or call('EXISTS', stream) == 0 then
  need('XGROUP', 'CREATE', stream, group, '0')
  local made = redis.pcall('XGROUP', 'CREATE', stream, group, '0', 'MKSTREAM')
  if made.err and not made.err:find('BUSYGROUP') then return made end
  call('HSET', state, 'version', '${FORMAT_VERSION}')
end
-- A script is not rolled back, so what follows its real work must not fail. Waiters also poll.
local function ring(flag)
  if redis.pcall('HDEL', state, flag) == 1 then redis.pcall('PUBLISH', bell, flag) end
end
-- Gives how many of them were pending.
local function remove(first, last, ids)
  -- A message that is acknowledged and not deleted would never come again.
  need('XDEL', stream, 0)
  local others = last - first
  -- If they are the oldest, one trim does what XDEL would search for one by one.
  local pending = call('XACK', stream, group, unpack(ids, first, last))
  if pending > others and others > 0
    and not call('XPENDING', stream, group, '-', ids[last], 1)[1]
    and redis.pcall('XTRIM', stream, 'MINID', ids[last]) == others then
    first = last
  end
  call('XDEL', stream, unpack(ids, first, last))
  ring('room')
  if closed and call('XLEN', stream) == 0 then ring('data') end
  return pending
end
local function bury(id, reason)
  need('XACK', stream, group, 0)
  need('XDEL', stream, 0)
  local entry = call('XRANGE', stream, id, id)[1]
  if entry then call('XADD', dead, '*', 'id', id, 'reason', reason, 'data', entry[2][2]) end
  remove(1, 1, { id })
end
`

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

interface Traits extends Pick<Script, 'isConfirmed'> {
  /** It adds no message, so it also runs on a server that is at `maxmemory`. */
  readonly evenIfFull?: boolean
  /** Code that runs before the channel is touched. */
  readonly guard?: string
}

const codeOf = (source: string): Code => ({
  source,
  sha: createHash('sha1').update(source).digest('hex'),
})

export function script(body: string, { evenIfFull, guard = '', isConfirmed }: Traits = {}): Script {
  const withoutFlags = codeOf(`${RIGHTS}${guard}${PRELUDE}${body}`)
  const code = evenIfFull ? codeOf(`#!lua flags=allow-oom\n${withoutFlags.source}`) : withoutFlags
  return { ...code, withoutFlags, isConfirmed }
}

export function inChunks<T>(items: readonly T[]): T[][] {
  const chunks: T[][] = []
  for (let at = 0; at < items.length; at += MOST_PER_CALL)
    chunks.push(items.slice(at, at + MOST_PER_CALL))
  return chunks
}
