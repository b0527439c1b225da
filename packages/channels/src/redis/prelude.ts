// What every script begins with. docs/formats.md has the layout.
//
// KEYS: the stream, its state, the dead letters, and on a channel that has had a delay also the
// delayed messages and their schedule. ARGV[1] is the name of the bell: a process that has to wait
// sets a flag in the state, and whoever clears that flag publishes on the bell.
//
// Invariants:
// - A message is one entry, of `stream` or of `delayed`. The id of an entry tells which.
// - An entry of `delayed` is either pending or in the schedule.
// - A message that was postponed has a field in the state, which leads from its id to its entry.

const FORMAT_VERSION = 1

/** The error of a script that was given three keys, on a channel that has five. */
export const HAS_DELAYS = 'DELAYS'

/** The second part of an id in `delayed` counts from here. So ids differ, and sort as text. */
export const FIRST_DELAYED = `${10 ** 12}`

const OPENING = `
local stream, state, dead, delayed, schedule = unpack(KEYS)
local bell, group = ARGV[1], 'receivers'
local version, closed, lastDelayed = unpack(call('HMGET', state, 'version', 'closed', 'delayed'))
if version and version ~= '${FORMAT_VERSION}' then
  return redis.error_reply('FORMAT its format version (' .. version .. ') is not one that this release reads (${FORMAT_VERSION})')
end
if lastDelayed and not delayed then return redis.error_reply('${HAS_DELAYS} need two more keys') end
local function makeStream(key)
  need('XGROUP', 'CREATE', key, group, '0')
  local made = redis.pcall('XGROUP', 'CREATE', key, group, '0', 'MKSTREAM')
  if made.err and not made.err:find('BUSYGROUP') then return made end
end
if not version or call('EXISTS', stream) == 0 then
  local refusal = makeStream(stream)
  if refusal then return refusal end
  call('HSET', state, 'version', '${FORMAT_VERSION}')
end
local function countDelayed() return lastDelayed and call('XLEN', delayed) or 0 end
local function countAll() return call('XLEN', stream) + countDelayed() end
-- A script is not rolled back, so what follows its real work must not fail. Waiters also poll.
local function ring(flag)
  if redis.pcall('HDEL', state, flag) == 1 then redis.pcall('PUBLISH', bell, flag) end
end
`

const FINDING = `
local function streamOf(entryId)
  local isDelayed = lastDelayed and #entryId:match('%d*$') == ${FIRST_DELAYED.length}
  return isDelayed and delayed or stream
end
-- Gives the stream and the entry of a message. If it was postponed, also its member of the schedule.
local function locate(id)
  local member = lastDelayed and call('HMGET', state, 'postponed:' .. id)[1]
  if member then return delayed, member:match('^%S+'), member end
  return streamOf(id), id
end
-- A message that has moved to the delayed ones keeps its id in a second field.
local function idOf(entry) return entry[2][4] or entry[1] end
`

const REMOVING = `
local function ringForRemoval()
  ring('room')
  if closed and countAll() == 0 then ring('data') end
end
-- Removes entries of the stream. Gives how many of them were pending.
local function remove(first, last, ids)
  -- A message that is acknowledged and not deleted would never come again.
  need('XDEL', stream, 0)
  local others = last - first
  -- If they are the oldest, one trim does what XDEL would search for one by one.
  local pending = call('XACK', stream, group, unpack(ids, first, last))
  if pending > others and others > 0
    and not call('XPENDING', stream, group, '-', ids[last], 1)[1]
    and redis.pcall('XTRIM', stream, 'MINID', ids[last]) == others then
    first = last
  end
  call('XDEL', stream, unpack(ids, first, last))
  ringForRemoval()
  return pending
end
-- Gives 1 if the message was among the delayed ones. The caller rings.
local function removeDelayed(id)
  local key, entryId, member = locate(id)
  if key ~= delayed then return 0 end
  local wasPending = call('XACK', delayed, group, entryId) == 1
  -- A member that stays behind is dropped when it is due.
  if not wasPending and may('ZREM', schedule, '') then call('ZREM', schedule, member or entryId .. ' 0') end
  if member then redis.pcall('HDEL', state, 'postponed:' .. id) end
  return call('XDEL', delayed, entryId)
end
local function bury(key, entryId, reason)
  need('XACK', key, group, 0)
  need('XDEL', key, 0)
  local entry = call('XRANGE', key, entryId, entryId)[1]
  if entry then call('XADD', dead, '*', 'id', idOf(entry), 'reason', reason, 'data', entry[2][2]) end
  if key == stream then return remove(1, 1, { entryId }) end
  removeDelayed(entry and idOf(entry) or entryId)
  ringForRemoval()
end
`

export const PRELUDE = `${OPENING}${FINDING}${REMOVING}`
