import { FIND_LACKING } from './rights.js'
import { script } from './script.js'

/**
 * Gives whether the server is older than Redis 7.0, the rights that the user lacks, and the policy
 * by which the server may evict the channel, if it has one and we may ask. It also forgets the
 * consumers that died an hour ago and hold nothing. It makes the stream of dead letters, since a
 * cluster serves a slot that is moving only if all keys of a command exist.
 */
export const OPEN = script(`
local consumers = may('XINFO', 'CONSUMERS', stream, group) and call('XINFO', 'CONSUMERS', stream, group)
for _, consumer in ipairs(consumers or {}) do
  if consumer[4] == 0 and consumer[6] > 3600000 then
    redis.pcall('XGROUP', 'DELCONSUMER', stream, group, consumer[2])
  end
end
if call('EXISTS', dead) == 0 then redis.pcall('XADD', dead, 'MAXLEN', 0, '*', '', '') end
${FIND_LACKING}
local memory = redis.acl_check_cmd and may('INFO', 'memory') and redis.pcall('INFO', 'memory')
-- The other policies evict only keys that expire, and ours never do.
local eviction = type(memory) == 'string' and not memory:find('%smaxmemory:0%s')
  and memory:match('maxmemory_policy:(allkeys%S*)')
return { redis.acl_check_cmd and 0 or 1, lacking, eviction or nil }`)

export const COUNT = script(`return call('XLEN', stream)`)

/** ARGV: the error as text or nothing for a clean close, the replicas to wait for. */
export const CLOSE = script(
  `
if ARGV[3] ~= '0' then need('WAIT', 0, 0) end
-- Either right will do. HSET also writes at a second try, which gives WAIT something to wait for.
local set = may('HSET', state, '', '') and 'HSET' or 'HSETNX'
call(set, state, 'closed', closed or ARGV[2])
ring('data')
ring('room')
return 0`,
  { evenIfFull: true, isConfirmed: () => true },
)

/** ARGV: the fields of receipts that are no longer needed. It makes no channel that was deleted. */
export const LEAVE = script('', {
  guard: `do return call('HDEL', KEYS[2], unpack(ARGV, 2)) end`,
})
