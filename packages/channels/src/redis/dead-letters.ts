import type { Buffer } from 'node:buffer'
import { delay, throwIfCancelled, type WaitOptions } from '@x/scheduler'
import type { DeadLetter } from '../durable/types.js'
import { closeErrorFrom } from '../error-text.js'
import { ChannelClosedError } from '../errors.js'
import type { Connection } from './connection.js'
import { inChunks, MOST_PER_CALL, MOST_READ_BYTES, MOST_REPLY_BYTES, script } from './script.js'

const ROOM_POLL_MS = 50

/** ARGV: where to begin, count. Gives entries of the stream, and none at its end. */
const LIST = script(`
local entries, from, size = {}, ARGV[2], 0
while #entries < tonumber(ARGV[3]) do
  local entry = call('XRANGE', dead, from, '+', 'COUNT', 1)[1]
  if not entry then break end
  size = size + #entry[2][4] + #entry[2][6]
  if #entries > 0 and size > ${MOST_REPLY_BYTES} then break end
  entries[#entries + 1], from = entry, '(' .. entry[1]
end
return entries`)

/** ARGV: where to begin, count. Gives how many letters it has passed over, and where to go on. */
const SKIP = script(`
local count, from, size = 0, ARGV[2], 0
while count < tonumber(ARGV[3]) and size <= ${MOST_READ_BYTES} do
  local entry = call('XRANGE', dead, from, '+', 'COUNT', 1)[1]
  if not entry then break end
  count, from, size = count + 1, '(' .. entry[1], size + #entry[2][6]
end
return { count, from }`)

/**
 * ARGV: where to begin, the capacity to send them again or 0 to delete them, ids. Gives why it
 * stopped, where to go on and the ids that it took out, or else what the channel was closed with.
 */
const TAKE_OUT = script(
  `
local from, capacity, sought, taken, size, stop = ARGV[2], tonumber(ARGV[3]), {}, {}, 0, 'more'
if capacity > 0 and closed then return closed end
need('XDEL', dead, 0)
for i = 4, #ARGV do sought[ARGV[i]] = true end
for _ = 1, ${MOST_PER_CALL} do
  local entry = #taken < #ARGV - 3 and call('XRANGE', dead, from, '+', 'COUNT', 1)[1]
  if not entry then stop = 'end' break end
  local id, data = entry[2][2], entry[2][6]
  if sought[id] then
    if capacity > 0 and countAll() >= capacity then stop = 'full' break end
    if capacity > 0 then call('XADD', stream, '*', 'data', data) end
    call('XDEL', dead, entry[1])
    taken[#taken + 1] = id
  end
  from, size = '(' .. entry[1], size + #data
  if size > ${MOST_READ_BYTES} then break end
end
if capacity > 0 and #taken > 0 then ring('data') end
return { stop, from, taken }`,
  { evenIfFull: true },
)

type Entry = [entryId: Buffer, fields: Buffer[]]

/** Gives where the letters after the first `skip` begin, or nothing if there are fewer. */
async function skipLetters(
  connection: Connection,
  skip: number,
  options: WaitOptions | undefined,
): Promise<string | undefined> {
  let from = '-'
  for (let left = skip; left > 0; ) {
    const args = [from, `${Math.min(left, MOST_PER_CALL)}`]
    const [count, next] = (await connection.run(SKIP, args, options)) as [number, Buffer]
    if (count === 0) return undefined
    left -= count
    from = `${next}`
  }
  return from
}

export async function listLetters(
  connection: Connection,
  skip: number,
  max: number,
  options: WaitOptions | undefined,
): Promise<DeadLetter[]> {
  const letters: DeadLetter[] = []
  let from = await skipLetters(connection, skip, options)
  while (from !== undefined && letters.length < max) {
    throwIfCancelled(options)
    const count = Math.min(max - letters.length, MOST_PER_CALL)
    const entries = (await connection.run(LIST, [from, `${count}`], options)) as Entry[]
    if (entries.length === 0) break
    for (const [entryId, [, id, , reason, , data]] of entries) {
      letters.push({ id: `${id}`, reason: `${reason}`, bytes: new Uint8Array(data as Buffer) })
      from = `(${entryId}`
    }
  }
  return letters
}

/** Gives how many it found. A letter is found by the id of its message, so this has to search. */
export async function takeOutLetters(
  connection: Connection,
  ids: readonly string[],
  action: 'resend' | 'delete',
  options: WaitOptions | undefined,
): Promise<number> {
  const capacity = action === 'resend' ? `${connection.settings.capacity}` : '0'
  let count = 0
  for (const chunk of inChunks(ids)) {
    const sought = new Set(chunk)
    for (let [stop, from] = ['more', '-']; stop !== 'end' && sought.size > 0; ) {
      if (stop === 'full') await delay(ROOM_POLL_MS, options)
      throwIfCancelled(options)
      const reply = await connection.run(TAKE_OUT, [from, capacity, ...sought], options)
      if (!Array.isArray(reply))
        throw new ChannelClosedError('send', [], closeErrorFrom(`${reply}`))
      const taken = reply[2] as Buffer[]
      ;[stop, from] = [`${reply[0]}`, `${reply[1]}`]
      for (const id of taken) sought.delete(`${id}`)
      count += taken.length
    }
  }
  return count
}
