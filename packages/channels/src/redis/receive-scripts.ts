import { MOST_PER_CALL, MOST_READ_BYTES, MOST_REPLY_BYTES, RECEIPTS, script } from './script.js'

const evenIfFull = { evenIfFull: true }

const HAND_BACK = `
-- XCLAIM does not ask who holds a message, so its callers do.
local function heldBy(consumer, first, last)
  return redis.call('XPENDING', stream, group, first, last, ${MOST_PER_CALL}, consumer)
end
-- Makes the message due at once.
local function handBack(consumer, id, deliveries)
  redis.call('XCLAIM', stream, group, consumer, 0, id, 'TIME', 1, 'RETRYCOUNT', math.max(0, deliveries), 'JUSTID')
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
local function add(entry)
  local data = entry[2][2]
  if count > 0 and size + #data > ${MOST_REPLY_BYTES} then return false end
  count, size = count + 1, size + #data
  ids[count], lengths[count], messages[count] = entry[1], #data, data
  return true
end

local function takeDue(due)
  for _, pending in ipairs(due) do
    local id, deliveries = pending[1], pending[4]
    local hasFailed = deliveries > 0
    if count > 0 and (hasFailed ~= (#attempts > 0) or count >= (hasFailed and callers or wanted)) then return end
    local entry = redis.call('XRANGE', stream, id, id)[1]
    if not entry then
      remove(1, 1, { id })
    elseif deliveries >= tonumber(ARGV[10]) then
      bury(id, 'It was delivered ' .. deliveries .. ' times and never acknowledged')
      buried = buried + #entry[2][2]
      if buried > ${MOST_READ_BYTES} then return end
    else
      if not add(entry) then return end
      redis.call('XCLAIM', stream, group, consumer, 0, id, 'RETRYCOUNT', deliveries + 1, 'JUSTID')
      if hasFailed then attempts[count] = deliveries + 1 end
      ranges[count] = id .. ' ' .. id
    end
  end
end

-- Sizes are known only once read. So it reads in small steps, and puts back what does not fit.
local function takeNew()
  local step = 1
  while step > 0 do
    local read = redis.call('XREADGROUP', 'GROUP', group, consumer, 'COUNT', step, 'STREAMS', stream, '>')
    local entries = read and read[1][2] or {}
    for i, entry in ipairs(entries) do
      if not add(entry) then
        for rest = i, #entries do redis.call('XACK', stream, group, entries[rest][1]) end
        redis.call('XGROUP', 'SETID', stream, group, ids[count])
        return
      end
    end
    if #entries < step then return end
    step = math.min(wanted - count, 50, math.floor((${MOST_REPLY_BYTES} - size) * count / (size + 1)))
  end
end

local due = redis.call('XPENDING', stream, group, 'IDLE', ARGV[9], '-', '+', math.max(wanted, 20))
if #due > 0 then
  takeDue(due)
else
  takeNew()
  if count > 0 then ranges[1] = ids[1] .. ' ' .. ids[count] end
end
record(table.concat(ranges, ' '))
if count > 0 then return { attempts, table.concat(ids, ' '), lengths, table.concat(messages) } end
if #due > 0 then return 1 end
if closed and redis.call('XLEN', stream) == 0 then return closed end
redis.call('HSET', state, 'data', 1)
return 0`,
  evenIfFull,
)

/** ARGV: a receipt, consumer. Hands back what that receive took. If it comes later, it takes none. */
export const UNDO_RECEIVE = script(
  `${RECEIPTS}${HAND_BACK}
if number < lastNumber then return 0 end
for first, last in (number == lastNumber and lastResult or ''):gmatch('(%S+) (%S+)') do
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
  if heldBy(ARGV[2], ARGV[i], ARGV[i])[1] then redis.call('XCLAIM', stream, group, ARGV[2], 0, ARGV[i], 'JUSTID') end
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
