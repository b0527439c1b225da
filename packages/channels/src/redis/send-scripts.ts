import { CLOCK, DELAYING } from './schedule.js'
import { RECEIPTS, type Script, script } from './script.js'

/** How many messages a send has stored. It is in an array if delayed messages fill the channel. */
export type Stored = number | [number]

export const countOf = (stored: Stored): number => (Array.isArray(stored) ? stored[0] : stored)

const isConfirmed = (reply: unknown): boolean =>
  (typeof reply === 'number' || Array.isArray(reply)) && countOf(reply as Stored) > 0

/**
 * ARGV: a receipt, capacity, the lengths of the messages, their bytes, the replicas to wait for,
 * and their delays if any has one. Gives `Stored`, or what the channel was closed with.
 */
export const SEND = script(
  `${RECEIPTS}${CLOCK}${DELAYING}
if number <= lastNumber then return 0 end
if closed then return closed end
if ARGV[9] ~= '0' then need('WAIT', 0, 0) end
local nextDelay = ARGV[10] and ARGV[10]:gmatch('%d+')
local refusal = nextDelay and beginDelays()
if refusal then return refusal end
local capacity = tonumber(ARGV[6])
local room, count, offered, at = capacity - countAll(), 0, 0, 1
-- The first XADD names a right that is lacking. The others spare that wrapper.
local bytes, run = ARGV[8], call
for length in ARGV[7]:gmatch('%d+') do
  offered = offered + 1
  if offered > room then break end
  local after = at + length
  local data, delay = bytes:sub(at, after - 1), nextDelay and nextDelay()
  if delay and delay ~= '0' then
    setDue(addDelayed('data', data), '0', delay)
  else
    run('XADD', stream, '*', 'data', data)
    run = redis.call
  end
  count, at = offered, after
end
if nextDelay then endDelays() end
local recorded = record(count)
-- A full channel makes its sender wait, also at maxmemory, but not on a server that takes no writes.
if count == 0 and type(recorded) == 'table' and not recorded.err:find('^OOM') and mayRecord() then
  return recorded
end
if count > 0 then ring('data') end
if count == offered then return count end
redis.pcall('HSET', state, 'room', 1)
return countNotDue() >= capacity and { count } or count`,
  { isConfirmed },
)

/** `SEND`, when some message has a delay. */
export const SEND_DELAYED: Script = { ...SEND, makesDelays: true }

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
