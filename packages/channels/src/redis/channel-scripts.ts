import { script } from './script.js'

/** Fails with the commands that the user lacks. ARGV[2] is the number of replicas to wait for. */
const CHECK_RIGHTS = `
if not redis.acl_check_cmd then return redis.error_reply('RIGHTS it needs Redis 7.0 or later') end
local needed = {
  { 'EVAL', '', 0 }, { 'EVALSHA', '', 0 }, { 'PUBLISH', ARGV[1], '' }, { 'SUBSCRIBE', ARGV[1] },
  { 'HMGET', KEYS[2], '' }, { 'HSET', KEYS[2], '', '' }, { 'HDEL', KEYS[2], '' },
  { 'EXISTS', KEYS[1] }, { 'XLEN', KEYS[1] }, { 'XINFO', 'CONSUMERS', KEYS[1], '' },
  { 'XGROUP', 'CREATE', KEYS[1], '', 0 }, { 'XGROUP', 'SETID', KEYS[1], '', 0 },
  { 'XREADGROUP', 'GROUP', '', '', 'STREAMS', KEYS[1], '>' }, { 'XPENDING', KEYS[1], '' },
  { 'XCLAIM', KEYS[1], '', '', 0, 0 }, { 'XACK', KEYS[1], '', 0 },
  { 'XADD', KEYS[1], '*', '', '' }, { 'XRANGE', KEYS[1], '-', '+' }, { 'XDEL', KEYS[1], 0 },
}
if ARGV[2] ~= '0' then needed[#needed + 1] = { 'WAIT', 0, 0 } end
local missing = {}
for _, command in ipairs(needed) do
  local exists, allowed = pcall(redis.acl_check_cmd, unpack(command))
  local name = command[1]
  if command[2] == ARGV[1] then name = name .. ' on ' .. ARGV[1] end
  if name == 'XGROUP' then name = name .. ' ' .. command[2] end
  if not (exists and allowed) then missing[#missing + 1] = name end
end
if #missing > 0 then return redis.error_reply('RIGHTS the user may not run ' .. table.concat(missing, ', ')) end
`

/**
 * Also forgets the consumers that died an hour ago and hold nothing. It makes the stream of dead
 * letters, since a cluster serves a slot that is moving only if all keys of a command exist.
 */
export const OPEN = script(
  `
for _, consumer in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
  if consumer[4] == 0 and consumer[6] > 3600000 then
    redis.pcall('XGROUP', 'DELCONSUMER', stream, group, consumer[2])
  end
end
if redis.call('EXISTS', dead) == 0 then redis.pcall('XADD', dead, 'MAXLEN', 0, '*', '', '') end
return 0`,
  { guard: CHECK_RIGHTS },
)

export const COUNT = script(`return redis.call('XLEN', stream)`)

/** ARGV: the error as text, or nothing for a clean close. */
export const CLOSE = script(
  `
redis.call('HSET', state, 'closed', closed or ARGV[2])
ring('data')
ring('room')
return 0`,
  { evenIfFull: true, isConfirmed: () => true },
)

/** ARGV: the fields of receipts that are no longer needed. It makes no channel that was deleted. */
export const LEAVE = script('', {
  guard: `do return redis.call('HDEL', KEYS[2], unpack(ARGV, 2)) end`,
})
