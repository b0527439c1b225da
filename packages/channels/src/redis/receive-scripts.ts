import { MOST_PER_CALL, MOST_READ_BYTES, MOST_REPLY_BYTES, RECEIPTS, script } from './script.js'

const evenIfFull = { evenIfFull: true }

const HAND_BACK = `
-- XCLAIM does not ask who holds a message, so its callers do.
local function heldBy(consumer, first, last)
  return call('XPENDING', stream, group, first, last, ${MOST_PER_CALL}, consumer)
end
-- Makes the message due at once.
local function handBack(consumer, id, deliveries)
  call('XCLAIM', stream, group, consumer, 0, id, 'TIME', 1, 'RETRYCOUNT', math.max(0, deliveries), 'JUSTID')
end
`

/**
 * ARGV: a receipt, consumer, callers, messages wanted, visibility timeout, most deliveries. Gives:
 * - The attempts, ids, lengths and bytes of the messages. There are no attempts if none has failed
 *   before. Otherwise all have, and there is at most one for each caller.
 * - 0 if there is nothing, or 1 if it has only cleared messages away and should be asked again.
 * - What the channel was closed with, once it is drained.
 */
export const RECEIVE = script(
  `${RECEIPTS}
if number <= lastNumber then return 0 end
local consumer, callers, wanted = ARGV[6], tonumber(ARGV[7]), tonumber(ARGV[8])
local attempts, ranges, count, size, buried = {}, {}, 0, 0, 0
local ids, lengths, messages = {}, {}, {}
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
  -- This claim leaves it with its holder, and due.
  return call('XCLAIM', stream, group, holder, 0, id, 'TIME', 1, 'RETRYCOUNT', deliveries)[1]
end

local function mayBury()
  return may('XRANGE', stream, 0, 0) and may('XADD', dead, '*', '', '')
    and may('XACK', stream, group, 0) and may('XDEL', stream, 0)
end

local function takeDue(due)
  for _, pending in ipairs(due) do
    local id, deliveries = pending[1], pending[4]
    local hasFailed = deliveries > 0
    if count > 0 and (hasFailed ~= (#attempts > 0) or count >= (hasFailed and callers or wanted)) then return end
    local entry, isSpent = read(pending), deliveries >= tonumber(ARGV[10])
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
if #due > 0 then
  takeDue(due)
else
  takeNew()
  if count > 0 then ranges[1] = ids[1] .. ' ' .. ids[count] end
end
record(table.concat(ranges, ' '))
if count > 0 then return { attempts, table.concat(ids, ' '), lengths, table.concat(messages) } end
if #due > 0 then return 1 end
if closed and call('XLEN', stream) == 0 then return closed end
if mayRecord() then call('HSET', state, 'data', 1) end
return 0`,
  evenIfFull,
)

/** ARGV: a receipt, consumer. Hands back what that receive took. If it comes later, it takes none. */
export const UNDO_RECEIVE = script(
  `${RECEIPTS}${HAND_BACK}
if number < lastNumber then return 0 end
-- Without the right to hand them back, they come again after their visibility timeout.
local taken = number == lastNumber and may('XCLAIM', stream, group, '', 0, 0) and lastResult or ''
for first, last in taken:gmatch('(%S+) (%S+)') do
  for _, held in ipairs(heldBy(ARGV[6], first, last)) do handBack(ARGV[6], held[1], held[4] - 1) end
end
record('')
ring('data')
return 0`,
  evenIfFull,
)

/** ARGV: ids. Whoever holds them now, the work is done. */
export const ACK = script('remove(2, #ARGV, ARGV) return 0', evenIfFull)

/** ARGV: consumer, ids. Restarts their visibility timeout. */
export const KEEP = script(
  `${HAND_BACK}
for i = 3, #ARGV do
  if heldBy(ARGV[2], ARGV[i], ARGV[i])[1] then call('XCLAIM', stream, group, ARGV[2], 0, ARGV[i], 'JUSTID') end
end
return 0`,
  evenIfFull,
)

/** ARGV: consumer, deliveries to take back (0 or 1), pairs of id and attempt. */
export const RELEASE = script(
  `${HAND_BACK}
for i = 4, #ARGV, 2 do
  local held = heldBy(ARGV[2], ARGV[i], ARGV[i])[1]
  if held and held[4] == tonumber(ARGV[i + 1]) then handBack(ARGV[2], ARGV[i], held[4] - tonumber(ARGV[3])) end
end
ring('data')
return 0`,
  evenIfFull,
)

/** ARGV: id, reason. */
export const BURY = script('bury(ARGV[2], ARGV[3]) return 0', evenIfFull)
