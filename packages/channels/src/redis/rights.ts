// A user needs only the rights of the work that it does. A script fails before it changes anything
// if it lacks one that it cannot do without, and goes on without those that only add a guarantee.
import { warnOnce } from '@x/internal'

/** The first lines of every script. Redis 6.2 cannot tell rights, so there a command just fails. */
export const RIGHTS = `
local function may(...)
  if not redis.acl_check_cmd then return true end
  local exists, allowed = pcall(redis.acl_check_cmd, ...)
  return exists and allowed
end
local function need(command, ...)
  if may(command, ...) then return end
  if command == 'XGROUP' then command = command .. ' ' .. (...) end
  for _, word in ipairs({ ... }) do
    if word == KEYS[1] or word == KEYS[2] or word == KEYS[3] or word == KEYS[4] or word == KEYS[5] then
      command = command .. ' on ' .. word
      break
    end
  end
  error(redis.error_reply('RIGHTS the user may not run ' .. command))
end
-- As redis.call, whose own refusal does not name the command.
local function call(...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  need(...)
  -- A command that failed has done nothing. This throws its error as Redis does.
  return redis.call(...)
end
`

/** Sets `lacking` to the names of the rights in `LOSSES` that the user lacks. */
export const FIND_LACKING = `
local lacking = {}
for _, command in ipairs({
  { 'HSET', state, '', '' }, { 'HDEL', state, '' }, { 'HRANDFIELD', state },
  { 'PUBLISH', bell, '' }, { 'SUBSCRIBE', bell }, { 'XCLAIM', stream, '', '', 0, 0 },
}) do
  if not may(unpack(command)) then lacking[#lacking + 1] = command[1] end
end`

export type Work = 'send' | 'receive' | 'wait'

const SLOW_WAKING = 'processes that wait for this one find out only when they next poll'
const STALE_RECEIPTS = 'the receipts of processes that died stay in the state of the channel'

/** What each kind of work loses without a right. */
const LOSSES: Record<Work, Record<string, string>> = {
  send: {
    HSET: 'a send whose answer is lost may be stored twice',
    HDEL: SLOW_WAKING,
    PUBLISH: SLOW_WAKING,
    HRANDFIELD: STALE_RECEIPTS,
  },
  receive: {
    HSET: 'a receive whose answer is lost uses up an attempt, and waits end only at the next poll',
    HDEL: SLOW_WAKING,
    PUBLISH: SLOW_WAKING,
    HRANDFIELD: STALE_RECEIPTS,
    XCLAIM: 'a message that is held for longer than visibilityTimeout goes to another consumer',
  },
  wait: { SUBSCRIBE: 'a wait ends only at the next poll' },
}

/** Warns of the guarantees that a channel's user goes without, once its work depends on them. */
export class Rights {
  /** What `FIND_LACKING` found when the channel was opened. */
  lacking: readonly string[] = []
  readonly #target: string
  readonly #begun = new Set<Work>()

  constructor(target: string) {
    this.#target = target
  }

  begin(work: Work): void {
    if (this.#begun.has(work)) return
    this.#begun.add(work)
    for (const [right, loss] of Object.entries(LOSSES[work]))
      if (this.lacking.includes(right)) this.warn(right, loss)
  }

  warn(right: string, loss: string): void {
    warnOnce('X_REDIS_RIGHTS', `The user of ${this.#target} may not run ${right}, so ${loss}`)
  }
}
