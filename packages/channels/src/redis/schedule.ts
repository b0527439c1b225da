// The parts of scripts that deal with due times. The schedule is a sorted set. Each member is the id
// of an entry of `delayed` and its deliveries so far, and its score is the due time.
import { FIRST_DELAYED } from './prelude.js'

export const CLOCK = `
-- The server's time in milliseconds, with a fraction.
local function now()
  local time = call('TIME')
  return time[1] * 1000 + time[2] / 1000
end
-- How many messages are not due yet. A user who cannot tell gets all of the delayed ones.
local function countNotDue()
  local count = countDelayed()
  if count == 0 or not (may('TIME') and may('ZCOUNT', schedule, 0, 0)) then return count end
  return call('ZCOUNT', schedule, math.floor(now()) + 1, '(+inf')
end
-- The first right that the user lacks to take delayed messages.
local function lackingToTake()
  for _, command in ipairs({
    { 'TIME' }, { 'ZRANGE', schedule, 0, 0 }, { 'ZREM', schedule, '' }, { 'XRANGE', delayed, 0, 0 },
    { 'XCLAIM', delayed, '', '', 0, 0 }, { 'HSET', state, '', '' }, { 'HDEL', state, '' },
  }) do
    if not may(unpack(command)) then return command end
  end
end
`

/** Needs `CLOCK`. A script calls `beginDelays` before it changes anything, and then `endDelays`. */
export const DELAYING = `
local startedAt, lastTime, lastCount, scheduled
-- Gives the server's refusal, if there is one.
local function beginDelays()
  need('TIME')
  need('ZADD', schedule, 0, '')
  need('XADD', delayed, '*', '', '')
  need('HSET', state, '', '')
  if not lastDelayed or call('EXISTS', delayed) == 0 then
    local refusal = makeStream(delayed)
    if refusal then return refusal end
    -- It keeps the key in being. A cluster serves a slot that is moving only if all keys exist.
    call('ZADD', schedule, '+inf', 'end')
    lastDelayed = '0-0'
    call('HSET', state, 'delayed', lastDelayed)
  end
  startedAt, scheduled = now(), {}
  lastTime, lastCount = lastDelayed:match('^(%d+)-(%d+)$')
  if math.floor(startedAt) > tonumber(lastTime) then
    lastTime, lastCount = string.format('%.0f', math.floor(startedAt)), ${FIRST_DELAYED} - 1
  end
end
local function addDelayed(...)
  lastCount = lastCount + 1
  lastDelayed = call('XADD', delayed, lastTime .. string.format('-%.0f', lastCount), ...)
  return lastDelayed
end
-- Gives the member. The time is rounded up, since a message must never be early.
local function setDue(entryId, deliveries, delay)
  local member = entryId .. ' ' .. deliveries
  scheduled[#scheduled + 1] = string.format('%.0f', math.ceil(startedAt) + delay)
  scheduled[#scheduled + 1] = member
  return member
end
local function endDelays()
  if #scheduled == 0 then return end
  call('ZADD', schedule, unpack(scheduled))
  call('HSET', state, 'delayed', lastDelayed)
end
`
