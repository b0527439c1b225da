// A pending message tells by its idle time how its last delivery ended. One that was handed back
// is dated far in the past, which makes it due at once, also for earlier releases.
import { CLOCK, DELAYING } from './schedule.js'
import { MOST_PER_CALL, MOST_READ_BYTES, script } from './script.js'
import { LONGEST_VISIBILITY_MS } from './settings.js'

const evenIfFull = { evenIfFull: true }

/** Idle for this long, a message was handed back. A suspect is given just this idle time. */
export const HANDED_BACK_MS = LONGEST_VISIBILITY_MS
/** Idle for this long, it was handed back as no suspect. Those are dated to the start of 1970. */
export const CLEARED_MS = 1.5e12

export const HAND_BACK = `
-- XCLAIM does not ask who holds a message, so its callers do.
local function heldBy(consumer, first, last)
  return call('XPENDING', streamOf(first), group, first, last, ${MOST_PER_CALL}, consumer)
end
-- Gives the stream and the entry of a message, if the consumer still has it from this attempt.
local function stillHeld(consumer, id, attempt)
  local key, entryId = locate(id)
  local held = heldBy(consumer, entryId, entryId)[1]
  if not held or held[3] >= ${HANDED_BACK_MS} then return end
  if attempt == nil or held[4] == tonumber(attempt) then return key, entryId end
end
local function handBack(consumer, entryId, deliveries, isSuspect)
  local unit, time = 'TIME', 1
  if isSuspect then unit, time = 'IDLE', '${HANDED_BACK_MS}' end
  call('XCLAIM', streamOf(entryId), group, consumer, 0, entryId, unit, time, 'RETRYCOUNT', math.max(0, deliveries), 'JUSTID')
end
`

/** The replies of `ACK`. */
export const Acknowledged = {
  all: 0,
  /** Some had been acknowledged before. */
  again: 1,
  /** Some had become dead letters, or we cannot rule that out. */
  afterBurial: 2,
} as const

/** ARGV: ids. Whoever holds them now, the work is done, so it also deletes their dead letters. */
export const ACK = script(
  `
local finished = remove(2, #ARGV, ARGV)
if finished < #ARGV - 1 and lastDelayed then
  for i = 2, #ARGV do finished = finished + removeDelayed(ARGV[i]) end
  ringForRemoval()
end
if finished == #ARGV - 1 then return ${Acknowledged.all} end
if not may('XRANGE', dead, 0, 0) then return ${Acknowledged.afterBurial} end
local sought, oldest, size, reply = {}, math.huge, 0, ${Acknowledged.again}
for i = 2, #ARGV do
  sought[ARGV[i]] = true
  oldest = math.min(oldest, tonumber(ARGV[i]:match('^%d+')))
end
-- A letter is no older than its message.
local from = string.format('%.0f', oldest)
for _ = 1, ${MOST_PER_CALL} do
  local entry = call('XRANGE', dead, from, '+', 'COUNT', 1)[1]
  if not entry then return reply end
  if sought[entry[2][2]] then
    redis.pcall('XDEL', dead, entry[1])
    reply = ${Acknowledged.afterBurial}
  end
  from, size = '(' .. entry[1], size + #entry[2][6]
  if size > ${MOST_READ_BYTES} then break end
end
return ${Acknowledged.afterBurial}`,
  evenIfFull,
)

/** ARGV: consumer, ids. Restarts their visibility timeout. Gives the indexes of those that it has lost. */
export const KEEP = script(
  `${HAND_BACK}
local lost, mayKeep = {}, may('XCLAIM', stream, group, '', 0, 0)
for i = 3, #ARGV do
  local key, entryId = stillHeld(ARGV[2], ARGV[i])
  if not key then
    lost[#lost + 1] = i - 3
  elseif mayKeep then
    call('XCLAIM', key, group, ARGV[2], 0, entryId, 'JUSTID')
  end
end
return lost`,
  evenIfFull,
)

/** ARGV: consumer, deliveries to take back (0 or 1), then each id, its attempt, and 1 for a suspect. */
export const RELEASE = script(
  `${HAND_BACK}
for i = 4, #ARGV, 3 do
  local key, entryId = stillHeld(ARGV[2], ARGV[i], ARGV[i + 1])
  if key then handBack(ARGV[2], entryId, ARGV[i + 1] - ARGV[3], ARGV[i + 2] == '1') end
end
ring('data')
return 0`,
  evenIfFull,
)

/** ARGV: consumer, then each id, its attempt and its reason. */
export const BURY = script(
  `${HAND_BACK}
for i = 3, #ARGV, 3 do
  local key, entryId = stillHeld(ARGV[2], ARGV[i], ARGV[i + 1])
  if key then bury(key, entryId, ARGV[i + 2]) end
end
return 0`,
  evenIfFull,
)

/**
 * ARGV: consumer, then each id, its attempt and its delay. A message has to leave the stream, where
 * an earlier release would deliver it early, or trim it away if it were not pending.
 */
export const POSTPONE = script(
  `${HAND_BACK}${CLOCK}${DELAYING}
local lacking = lackingToTake()
if lacking then need(unpack(lacking)) end
need('XPENDING', stream, group)
need('XRANGE', stream, 0, 0)
need('XACK', stream, group, 0)
need('XDEL', stream, 0)
local refusal = beginDelays()
if refusal then return refusal end
local moved = {}
for i = 3, #ARGV, 3 do
  local id, attempt = ARGV[i], ARGV[i + 1]
  local key, entryId = stillHeld(ARGV[2], id, attempt)
  if key == stream then
    local entry = call('XRANGE', stream, id, id)[1]
    entryId = entry and addDelayed('data', entry[2][2], 'id', id)
    moved[#moved + 1] = id
  elseif key then
    call('XACK', delayed, group, entryId)
  end
  if entryId then call('HSET', state, 'postponed:' .. id, setDue(entryId, attempt, ARGV[i + 2])) end
end
endDelays()
if #moved > 0 then
  call('XACK', stream, group, unpack(moved))
  call('XDEL', stream, unpack(moved))
end
ring('data')
return 0`,
  { evenIfFull: true, makesDelays: true },
)
