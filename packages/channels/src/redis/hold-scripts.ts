// A pending message tells by its idle time how its last delivery ended. One that was handed back
// is dated far in the past, which makes it due at once, also for earlier releases.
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
  return call('XPENDING', stream, group, first, last, ${MOST_PER_CALL}, consumer)
end
local function handBack(consumer, id, deliveries, isSuspect)
  local unit, time = 'TIME', 1
  if isSuspect then unit, time = 'IDLE', '${HANDED_BACK_MS}' end
  call('XCLAIM', stream, group, consumer, 0, id, unit, time, 'RETRYCOUNT', math.max(0, deliveries), 'JUSTID')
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
if remove(2, #ARGV, ARGV) == #ARGV - 1 then return ${Acknowledged.all} end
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

/** ARGV: consumer, ids. Restarts their visibility timeout. */
export const KEEP = script(
  `${HAND_BACK}
for i = 3, #ARGV do
  local held = heldBy(ARGV[2], ARGV[i], ARGV[i])[1]
  if held and held[3] < ${HANDED_BACK_MS} then call('XCLAIM', stream, group, ARGV[2], 0, ARGV[i], 'JUSTID') end
end
return 0`,
  evenIfFull,
)

/** ARGV: consumer, deliveries to take back (0 or 1), then each id, its attempt, and 1 for a suspect. */
export const RELEASE = script(
  `${HAND_BACK}
for i = 4, #ARGV, 3 do
  local held = heldBy(ARGV[2], ARGV[i], ARGV[i])[1]
  if held and held[4] == tonumber(ARGV[i + 1]) then
    handBack(ARGV[2], ARGV[i], held[4] - tonumber(ARGV[3]), ARGV[i + 2] == '1')
  end
end
ring('data')
return 0`,
  evenIfFull,
)

/** ARGV: id, reason. */
export const BURY = script('bury(ARGV[2], ARGV[3]) return 0', evenIfFull)
