// Overdue messages are found with `XPENDING IDLE`. Unlike `XAUTOCLAIM`, it needs no cursor, and it
// gives the count of deliveries.
import { CLEARED_MS, HAND_BACK, HANDED_BACK_MS } from './hold-scripts.js'
import { CLOCK } from './schedule.js'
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
 *
 * While the channel has delayed messages, that comes second in an array. Before it are the
 * milliseconds until the next is due, or 0. After it is a right that the user lacks to take them.
 */
export const RECEIVE = script(
  `${RECEIPTS}${CLOCK}
if number <= lastNumber then return ${NoMessage.empty} end
local consumer, callers, wanted = ARGV[6], tonumber(ARGV[7]), tonumber(ARGV[8])
local attempts, ranges, count, size, buried = {}, {}, 0, 0, 0
local ids, lengths, messages = {}, {}, {}
local tookSuspect, suspectIsNext = false, false
-- Adds a message to the reply, if it is the first, fits, or has to be taken anyway.
local function add(id, data, anyway)
  local length = #data
  if count > 0 and size + length > ${MOST_REPLY_BYTES} and not anyway then return false end
  count, size = count + 1, size + length
  ids[count], lengths[count], messages[count] = id, length, data
  return true
end

local function read(key, pending)
  local id, holder, deliveries = pending[1], pending[2], pending[4]
  if may('XRANGE', key, id, id) then return call('XRANGE', key, id, id)[1] end
  -- This claim leaves it with its holder, and as idle as it was.
  return call('XCLAIM', key, group, holder, 0, id, 'IDLE', pending[3], 'RETRYCOUNT', deliveries)[1]
end

local function mayBury()
  return may('XRANGE', stream, 0, 0) and may('XADD', dead, '*', '', '')
    and may('XACK', stream, group, 0) and may('XDEL', stream, 0)
end

-- A consumer whose event loop stood still must not be given what it is still working on.
local function withoutHeld(key, due)
  local rest, held = {}, {}
  for id in ARGV[13]:gmatch('%S+') do held[id] = true end
  for _, pending in ipairs(due) do
    local isOwn = pending[2] == consumer and pending[3] < ${HANDED_BACK_MS}
    if isOwn and ARGV[13] == '${UNLISTED}' then return nil end
    local entry = isOwn and key == delayed and read(key, pending)
    if not (isOwn and held[entry and idOf(entry) or pending[1]]) then rest[#rest + 1] = pending end
  end
  return rest
end

-- Each of them is as XPENDING gives it. One from the schedule also has its member.
local function takeDue(key, due)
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
    local entry = read(key, pending)
    -- A refusal would cost those that are taken already an attempt, so it is left to the next call.
    if count > 0 and (isSpent or not entry) and not mayBury() then return end
    if not entry then
      if key == stream then remove(1, 1, { id }) else removeDelayed(id) end
      if pending.member then call('ZREM', schedule, pending.member) end
    elseif isSpent then
      bury(key, id, 'It was delivered ' .. deliveries .. ' times and never acknowledged')
      buried = buried + #entry[2][2]
      if buried > ${MOST_READ_BYTES} then return end
    else
      if not add(idOf(entry), entry[2][2]) then return end
      call('XCLAIM', key, group, consumer, 0, id, 'RETRYCOUNT', deliveries + 1, 'FORCE', 'JUSTID')
      if pending.member then call('ZREM', schedule, pending.member) end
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
    for i = 1, #entries do
      local entry = entries[i]
      if not add(entry[1], entry[2][2], not mayPutBack) then
        call('XGROUP', 'SETID', stream, group, ids[count])
        for rest = i, #entries do call('XACK', stream, group, entries[rest][1]) end
        return
      end
    end
    if #entries < step then return end
    step = math.min(wanted - count, longestStep, math.floor((${MOST_REPLY_BYTES} - size) * count / (size + 1)))
  end
end

local function overdueIn(key)
  local due = call('XPENDING', key, group, 'IDLE', ARGV[9], '-', '+', math.max(wanted, 20))
  if #due == 0 then return due end
  return withoutHeld(key, due)
end

local hasDelayed, dueIn = countDelayed() > 0, 0
local lacking = hasDelayed and lackingToTake()
local takesDelayed = hasDelayed and not lacking

-- Gives the first members that are due. If there are none, it sets dueIn.
local function dueInSchedule()
  local due, time = {}, math.floor(now())
  for i, member in ipairs(call('ZRANGE', schedule, 0, time, 'BYSCORE', 'LIMIT', 0, wanted)) do
    local id, deliveries = member:match('^(%S+) (%d+)$')
    due[i] = { id, consumer, ${CLEARED_MS}, tonumber(deliveries), member = member }
  end
  local first = #due == 0 and call('ZRANGE', schedule, 0, '(+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')[2]
  if first then dueIn = first - time end
  return due
end

local function receive()
  local key, due = stream, overdueIn(stream)
  if takesDelayed and due and #due == 0 then key, due = delayed, overdueIn(delayed) end
  if not due then return ${NoMessage.needsHeldIds} end
  if #due == 0 then
    -- Due messages and new ones take turns, so that a backlog of either holds up none of the other.
    local isTurnOfDue = takesDelayed and streamOf(lastResult:match('^%S*')) == stream
    if isTurnOfDue then due = dueInSchedule() end
    if #due == 0 then takeNew() end
    if count > 0 then
      ranges[1] = ids[1] .. ' ' .. ids[count]
    elseif takesDelayed and not isTurnOfDue then
      due = dueInSchedule()
    end
  end
  takeDue(key, due)
  record(table.concat(ranges, ' '))
  if count > 0 then
    return { attempts, table.concat(ids, ' '), lengths, table.concat(messages), tookSuspect and 1 or nil }
  end
  if #due > 0 and not suspectIsNext then return ${NoMessage.cleared} end
  if closed and countAll() == 0 then return closed end
  if mayRecord() then call('HSET', state, 'data', 1) end
  return suspectIsNext and ${NoMessage.suspectIsNext} or ${NoMessage.empty}
end

local reply = receive()
if not hasDelayed then return reply end
return { dueIn, reply, lacking and lacking[1] or nil }`,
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
