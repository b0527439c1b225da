import { CLEARED_MS, HAND_BACK, HANDED_BACK_MS } from './hold-scripts.js'
import { MOST_READ_BYTES, MOST_REPLY_BYTES, RECEIPTS, script } from './script.js'

const evenIfFull = { evenIfFull: true }

/** Why `RECEIVE` gives no message. */
export const NoMessage = {
  empty: 0,
  /** It has only cleared messages away, and should be asked again. */
  cleared: 1,
  /** The next one is a suspect, and the consumer admits none. */
  suspectIsNext: 2,
  /** Messages of this very consumer are overdue. It has to list those that it still holds. */
  needsHeldIds: 3,
} as const

/** Stands for the ids that a consumer holds, which are sent only when the script needs them. */
export const UNLISTED = '?'

/**
 * ARGV: a receipt, consumer, callers, messages wanted, visibility timeout, most deliveries, the
 * deliveries that make a suspect, 1 if a suspect is admitted, the ids that are held. Gives one of:
 * - The attempts, ids, lengths and bytes of the messages, and 1 for a suspect, which comes alone.
 *   There are no attempts if none has failed before. Otherwise all have, and there is at most one
 *   for each caller.
 * - A `NoMessage`.
 * - What the channel was closed with, once it is drained.
 */
export const RECEIVE = script(
  `${RECEIPTS}
if number <= lastNumber then return ${NoMessage.empty} end
local consumer, callers, wanted = ARGV[6], tonumber(ARGV[7]), tonumber(ARGV[8])
local attempts, ranges, count, size, buried = {}, {}, 0, 0, 0
local ids, lengths, messages = {}, {}, {}
local tookSuspect, suspectIsNext = false, false
local function fits(entry)
  return count == 0 or size + #entry[2][2] <= ${MOST_REPLY_BYTES}
end
local function add(entry)
  local data = entry[2][2]
  count, size = count + 1, size + #data
  ids[count], lengths[count], messages[count] = entry[1], #data, data
end

local function read(pending)
  local id, holder, deliveries = pending[1], pending[2], pending[4]
  if may('XRANGE', stream, id, id) then return call('XRANGE', stream, id, id)[1] end
  -- This claim leaves it with its holder, and as idle as it was.
  return call('XCLAIM', stream, group, holder, 0, id, 'IDLE', pending[3], 'RETRYCOUNT', deliveries)[1]
end

local function mayBury()
  return may('XRANGE', stream, 0, 0) and may('XADD', dead, '*', '', '')
    and may('XACK', stream, group, 0) and may('XDEL', stream, 0)
end

-- A consumer whose event loop stood still must not be given what it is still working on.
local function withoutHeld(due)
  local rest, held = {}, {}
  for id in ARGV[13]:gmatch('%S+') do held[id] = true end
  for _, pending in ipairs(due) do
    local isOwn = pending[2] == consumer and pending[3] < ${HANDED_BACK_MS}
    if isOwn and ARGV[13] == '${UNLISTED}' then return nil end
    if not (isOwn and held[pending[1]]) then rest[#rest + 1] = pending end
  end
  return rest
end

local function takeDue(due)
  for _, pending in ipairs(due) do
    local id, deliveries = pending[1], pending[4]
    local hasFailed = deliveries > 0
    if count > 0 and (hasFailed ~= (#attempts > 0) or count >= (hasFailed and callers or wanted)) then return end
    local isSpent = deliveries >= tonumber(ARGV[10])
    local isSuspect = not isSpent and deliveries >= tonumber(ARGV[11]) and pending[3] < ${CLEARED_MS}
    if isSuspect and (count > 0 or ARGV[12] ~= '1') then
      suspectIsNext = true
      return
    end
    local entry = read(pending)
    -- A refusal would cost those that are taken already an attempt, so it is left to the next call.
    if count > 0 and (isSpent or not entry) and not mayBury() then return end
    if not entry then
      remove(1, 1, { id })
    elseif isSpent then
      bury(id, 'It was delivered ' .. deliveries .. ' times and never acknowledged')
      buried = buried + #entry[2][2]
      if buried > ${MOST_READ_BYTES} then return end
    else
      if not fits(entry) then return end
      add(entry)
      call('XCLAIM', stream, group, consumer, 0, id, 'RETRYCOUNT', deliveries + 1, 'JUSTID')
      if hasFailed then attempts[count] = deliveries + 1 end
      ranges[count] = id .. ' ' .. id
      if isSuspect then
        tookSuspect, ranges[2] = true, 'suspect'
        -- Other consumers may have stopped for it.
        ring('data')
        return
      end
    end
  end
end

-- Sizes are known only once read. So it reads in small steps, and puts back what does not fit.
-- A user who may not put back reads one at a time, and keeps the one that passes the limit.
local function takeNew()
  local mayPutBack = wanted == 1 or (may('XGROUP', 'SETID', stream, group, 0) and may('XACK', stream, group, 0))
  local step, longestStep = 1, mayPutBack and 50 or 1
  while step > 0 do
    local reply = call('XREADGROUP', 'GROUP', group, consumer, 'COUNT', step, 'STREAMS', stream, '>')
    local entries = reply and reply[1][2] or {}
    for i, entry in ipairs(entries) do
      if mayPutBack and not fits(entry) then
        call('XGROUP', 'SETID', stream, group, ids[count])
        for rest = i, #entries do call('XACK', stream, group, entries[rest][1]) end
        return
      end
      add(entry)
    end
    if #entries < step then return end
    step = math.min(wanted - count, longestStep, math.floor((${MOST_REPLY_BYTES} - size) * count / (size + 1)))
  end
end

local due = call('XPENDING', stream, group, 'IDLE', ARGV[9], '-', '+', math.max(wanted, 20))
if #due > 0 then due = withoutHeld(due) end
if not due then return ${NoMessage.needsHeldIds} end
if #due > 0 then
  takeDue(due)
else
  takeNew()
  if count > 0 then ranges[1] = ids[1] .. ' ' .. ids[count] end
end
record(table.concat(ranges, ' '))
if count > 0 then
  return { attempts, table.concat(ids, ' '), lengths, table.concat(messages), tookSuspect and 1 or nil }
end
if #due > 0 and not suspectIsNext then return ${NoMessage.cleared} end
if closed and call('XLEN', stream) == 0 then return closed end
if mayRecord() then call('HSET', state, 'data', 1) end
return suspectIsNext and ${NoMessage.suspectIsNext} or ${NoMessage.empty}`,
  evenIfFull,
)

/** ARGV: a receipt, consumer. Hands back what that receive took. If it comes later, it takes none. */
export const UNDO_RECEIVE = script(
  `${RECEIPTS}${HAND_BACK}
if number < lastNumber then return 0 end
-- Without the right to hand them back, they come again after their visibility timeout.
local taken = number == lastNumber and may('XCLAIM', stream, group, '', 0, 0) and lastResult or ''
local isSuspect = taken:find('suspect') ~= nil
for first, last in taken:gmatch('(%S+) (%S+)') do
  for _, held in ipairs(heldBy(ARGV[6], first, last)) do handBack(ARGV[6], held[1], held[4] - 1, isSuspect) end
end
record('')
ring('data')
return 0`,
  evenIfFull,
)
