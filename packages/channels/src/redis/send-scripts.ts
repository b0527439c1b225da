import { RECEIPTS, script } from './script.js'

const isConfirmed = (stored: unknown): boolean => typeof stored === 'number' && stored > 0

/**
 * ARGV: a receipt, capacity, the lengths of the messages, their bytes. Gives how many it took, or
 * what the channel was closed with.
 */
export const SEND = script(
  `${RECEIPTS}
if number <= lastNumber then return 0 end
if closed then return closed end
local room, count, offered, at = tonumber(ARGV[6]) - redis.call('XLEN', stream), 0, 0, 1
for length in ARGV[7]:gmatch('%d+') do
  offered = offered + 1
  if offered > room then break end
  redis.call('XADD', stream, '*', 'data', ARGV[8]:sub(at, at + length - 1))
  count, at = offered, at + length
end
local recorded = record(count)
-- A full channel makes its sender wait, also at maxmemory, but not on a server that takes no writes.
if count == 0 and type(recorded) == 'table' and not recorded.err:find('^OOM') then return recorded end
if count > 0 then ring('data') end
if count < offered then redis.pcall('HSET', state, 'room', 1) end
return count`,
  { isConfirmed },
)

/** ARGV: a receipt. Gives how many messages that send stored. If it comes later, it stores none. */
export const SETTLE_SEND = script(
  `${RECEIPTS}
if number < lastNumber then return 0 end
local count = number == lastNumber and tonumber(lastResult) or 0
local recorded = record(count)
return type(recorded) == 'table' and recorded or count`,
  { evenIfFull: true, isConfirmed },
)
