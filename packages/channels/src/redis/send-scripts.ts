import { RECEIPTS, script } from './script.js'

const isConfirmed = (stored: unknown): boolean => typeof stored === 'number' && stored > 0

/**
 * ARGV: a receipt, capacity, the lengths of the messages, their bytes, the replicas to wait for.
 * Gives how many it took, or what the channel was closed with.
 */
export const SEND = script(
  `${RECEIPTS}
if number <= lastNumber then return 0 end
if closed then return closed end
if ARGV[9] ~= '0' then need('WAIT', 0, 0) end
local room, count, offered, at = tonumber(ARGV[6]) - call('XLEN', stream), 0, 0, 1
for length in ARGV[7]:gmatch('%d+') do
  offered = offered + 1
  if offered > room then break end
  call('XADD', stream, '*', 'data', ARGV[8]:sub(at, at + length - 1))
  count, at = offered, at + length
end
local recorded = record(count)
-- A full channel makes its sender wait, also at maxmemory, but not on a server that takes no writes.
if count == 0 and type(recorded) == 'table' and not recorded.err:find('^OOM') and mayRecord() then
  return recorded
end
if count > 0 then ring('data') end
if count < offered then redis.pcall('HSET', state, 'room', 1) end
return count`,
  { isConfirmed },
)

/** What `SETTLE_SEND` gives to a user who may write no receipts. */
export const UNKNOWN = -1

/** ARGV: a receipt. Gives how many messages that send stored. If it comes later, it stores none. */
export const SETTLE_SEND = script(
  `${RECEIPTS}
if number < lastNumber then return 0 end
local count = number == lastNumber and tonumber(lastResult) or 0
if not mayRecord() then return number == lastNumber and count or ${UNKNOWN} end
local recorded = record(count)
return type(recorded) == 'table' and recorded or count`,
  { evenIfFull: true, isConfirmed },
)
