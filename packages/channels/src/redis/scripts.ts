// Each operation is one script, so it is atomic across processes. docs/formats.md has the layout.
// KEYS: the stream, its state, the dead letters. ARGV[1] is the name of the bell: a process that has
// to wait sets a flag in the state, and whoever clears that flag publishes on the bell.
import { createHash } from 'node:crypto'

const FORMAT_VERSION = 1
/** The most messages of one call, which keeps a script short and within Lua's stack. */
export const MOST_PER_CALL = 1000

export interface Script {
  readonly source: string
  readonly sha: string
}

const PRELUDE = `
local stream, state, dead, bell, group = KEYS[1], KEYS[2], KEYS[3], ARGV[1], 'receivers'
local version, closed = unpack(redis.call('HMGET', state, 'version', 'closed'))
if version and version ~= '${FORMAT_VERSION}' then
  return redis.error_reply('FORMAT its format version (' .. version .. ') is not one that this release reads (${FORMAT_VERSION})')
end
if not version or redis.call('EXISTS', stream) == 0 then
  local made = redis.pcall('XGROUP', 'CREATE', stream, group, '0', 'MKSTREAM')
  if made.err and not made.err:find('BUSYGROUP') then return made end
  redis.call('HSET', state, 'version', '${FORMAT_VERSION}')
end
local function ring(flag)
  if redis.call('HDEL', state, flag) == 1 then redis.call('PUBLISH', bell, flag) end
end
local function remove(first, last, ids)
  redis.call('XACK', stream, group, unpack(ids, first, last))
  redis.call('XDEL', stream, unpack(ids, first, last))
  ring('room')
  if closed and redis.call('XLEN', stream) == 0 then ring('data') end
end
local function bury(id, reason)
  local entry = redis.call('XRANGE', stream, id, id)[1]
  if entry then redis.call('XADD', dead, '*', 'id', id, 'reason', reason, 'data', entry[2][2]) end
  remove(1, 1, { id })
end
-- XCLAIM does not ask who holds a message.
local function heldBy(consumer, id)
  return redis.call('XPENDING', stream, group, id, id, 1, consumer)[1]
end
`

function script(body: string): Script {
  const source = PRELUDE + body
  return { source, sha: createHash('sha1').update(source).digest('hex') }
}

/** Also forgets the consumers that died an hour ago and hold nothing. Gives the length. */
export const OPEN = script(`
for _, consumer in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
  if consumer[4] == 0 and consumer[6] > 3600000 then
    redis.call('XGROUP', 'DELCONSUMER', stream, group, consumer[2])
  end
end
return redis.call('XLEN', stream)`)

/** ARGV: capacity, messages. Gives how many it took, or what the channel was closed with. */
export const SEND = script(`
if closed then return closed end
local count = math.max(0, math.min(#ARGV - 2, tonumber(ARGV[2]) - redis.call('XLEN', stream)))
for i = 1, count do redis.call('XADD', stream, '*', 'data', ARGV[2 + i]) end
if count > 0 then ring('data') end
if count < #ARGV - 2 then redis.call('HSET', state, 'room', 1) end
return count`)

/**
 * ARGV: consumer, count, visibility timeout, most deliveries, ids to acknowledge first. Gives the
 * attempt and pairs of id and message, or what the drained channel was closed with.
 * A message that is delivered again comes alone, so that a bad one cannot sink a whole batch.
 */
export const RECEIVE = script(`
local consumer, idle = ARGV[2], ARGV[4]
if #ARGV > 5 then remove(6, #ARGV, ARGV) end
local entries, attempt
while not entries do
  local stale = redis.call('XPENDING', stream, group, 'IDLE', idle, '-', '+', 1)[1]
  if not stale then
    local read = redis.call('XREADGROUP', 'GROUP', group, consumer, 'COUNT', ARGV[3], 'STREAMS', stream, '>')
    entries, attempt = read and read[1][2] or {}, 1
  elseif stale[4] >= tonumber(ARGV[5]) then
    bury(stale[1], 'It was delivered ' .. stale[4] .. ' times and never acknowledged')
  else
    local entry = redis.call('XCLAIM', stream, group, consumer, 0, stale[1])[1]
    if entry then entries, attempt = { entry }, stale[4] + 1 else remove(1, 1, { stale[1] }) end
  end
end
if #entries == 0 then
  if closed and redis.call('XLEN', stream) == 0 then return closed end
  redis.call('HSET', state, 'data', 1)
end
local result = { attempt }
for i, entry in ipairs(entries) do result[2 * i], result[2 * i + 1] = entry[1], entry[2][2] end
return result`)

/** ARGV: ids. Whoever holds them now, the work is done. */
export const ACK = script('remove(2, #ARGV, ARGV) return 0')

/** ARGV: consumer, ids. Restarts their visibility timeout. */
export const KEEP = script(`
for i = 3, #ARGV do
  if heldBy(ARGV[2], ARGV[i]) then redis.call('XCLAIM', stream, group, ARGV[2], 0, ARGV[i], 'JUSTID') end
end
return 0`)

/** ARGV: consumer, deliveries to take back (0 or 1), ids. Makes them due at once. */
export const RELEASE = script(`
for i = 4, #ARGV do
  local held = heldBy(ARGV[2], ARGV[i])
  if held then
    local deliveries = math.max(0, held[4] - tonumber(ARGV[3]))
    redis.call('XCLAIM', stream, group, ARGV[2], 0, ARGV[i], 'TIME', 1, 'RETRYCOUNT', deliveries, 'JUSTID')
  end
end
ring('data')
return 0`)

/** ARGV: id, reason. */
export const BURY = script('bury(ARGV[2], ARGV[3]) return 0')

/** ARGV: the error as text, or nothing for a clean close. */
export const CLOSE = script(`
redis.call('HSETNX', state, 'closed', ARGV[2])
ring('data')
ring('room')
return 0`)

/** ARGV: count. */
export const DEAD_LETTERS = script(`return redis.call('XRANGE', dead, '-', '+', 'COUNT', ARGV[2])`)
