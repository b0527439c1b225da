import { FIND_LACKING } from './rights.js'
import { CLOCK } from './schedule.js'
import { MOST_PER_CALL, script } from './script.js'

/**
 * Gives whether the server is older than Redis 7.0, the rights that the user lacks, and the policy
 * by which the server may evict the channel, if it has one and we may ask. It also forgets the
 * consumers that died an hour ago and hold nothing. It makes the stream of dead letters, since a
 * cluster serves a slot that is moving only if all keys of a command exist.
 */
export const OPEN = script(`
local function forgetConsumers(key)
  local consumers = may('XINFO', 'CONSUMERS', key, group) and call('XINFO', 'CONSUMERS', key, group)
  for _, consumer in ipairs(consumers or {}) do
    if consumer[4] == 0 and consumer[6] > 3600000 then
      redis.pcall('XGROUP', 'DELCONSUMER', key, group, consumer[2])
    end
  end
end
forgetConsumers(stream)
if lastDelayed and call('EXISTS', delayed) == 1 then forgetConsumers(delayed) end
if call('EXISTS', dead) == 0 then redis.pcall('XADD', dead, 'MAXLEN', 0, '*', '', '') end
${FIND_LACKING}
local memory = redis.acl_check_cmd and may('INFO', 'memory') and redis.pcall('INFO', 'memory')
-- The other policies evict only keys that expire, and ours never do.
local eviction = type(memory) == 'string' and not memory:find('%smaxmemory:0%s')
  and memory:match('maxmemory_policy:(allkeys%S*)')
return { redis.acl_check_cmd and 0 or 1, lacking, eviction or nil }`)

export const COUNT = script('return countAll()')

/** ARGV: visibility timeout. Gives how many messages are ready, delayed, held and dead. */
export const STATS = script(`${CLOCK}
-- Gives the pending entries, and those of them that are neither handed back nor overdue.
local function countPending(key)
  need('XPENDING', key, group)
  local pending = call('XPENDING', key, group)[1]
  local held, from = pending, '-'
  while held > 0 do
    local idle = call('XPENDING', key, group, 'IDLE', ARGV[2], from, '+', ${MOST_PER_CALL})
    held = held - #idle
    if #idle < ${MOST_PER_CALL} then break end
    from = '(' .. idle[#idle][1]
  end
  return pending, held
end
local _, held = countPending(stream)
local notDue = 0
if countDelayed() > 0 then
  local pending, heldDelayed = countPending(delayed)
  held, notDue = held + heldDelayed, math.min(countNotDue(), countDelayed() - pending)
end
return { math.max(0, countAll() - held - notDue), notDue, held, call('XLEN', dead) }`)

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
