import { printable, refuse } from '@x/internal'
import type { DeadLetter, DurableChannel } from './types.js'

/** The key of a method that lists dead letters from a position on, without loading those before. */
export const LETTERS_FROM: unique symbol = /* @__PURE__ */ Symbol.for('@x/channels/letters-from')

interface Letters {
  [LETTERS_FROM](skip: number, max: number): Promise<DeadLetter[]>
}

type Operated = Pick<DurableChannel<unknown>, 'stats' | 'resendDeadLetters' | 'deleteDeadLetters'>

const PAGE = 50
const SHOWN_BYTES = 200
const USAGE = 'stats | dead [PAGE] | resend ID... | resend all | delete ID... | delete all'

function lineOf({ id, reason, bytes, damaged }: DeadLetter): string {
  const start = new TextDecoder().decode(bytes.subarray(0, SHOWN_BYTES))
  const text = bytes.length > SHOWN_BYTES ? `${start}… (${bytes.length} bytes)` : start
  return `${[id, damaged ? '(damaged)' : text, reason].map(printable).join('\t')}\n`
}

async function list(channel: Operated & Letters, page: number, command: string): Promise<string> {
  const first = (page - 1) * PAGE
  const letters = await channel[LETTERS_FROM](first, PAGE)
  const { dead } = await channel.stats()
  if (letters.length === 0)
    return dead === 0 ? 'No dead letters\n' : `No page ${page} of ${dead} dead letters\n`
  const last = first + letters.length
  const next = last < dead ? `. For more: ${command} dead ${page + 1}` : ''
  return `${letters.map(lineOf).join('')}${first + 1} to ${last} of ${dead}${next}\n`
}

/** Acts on the letters that there are now. One that is resent and dies again comes behind them. */
async function actOnAll(channel: Operated & Letters, verb: 'resend' | 'delete'): Promise<string> {
  let done = 0
  let damaged = 0
  for (let left = (await channel.stats()).dead; left > 0; ) {
    const letters = await channel[LETTERS_FROM](damaged, Math.min(left, PAGE))
    if (letters.length === 0) break
    const ids = letters.flatMap((letter) =>
      verb === 'resend' && letter.damaged ? [] : [letter.id],
    )
    done += await act(channel, verb, ids)
    damaged += letters.length - ids.length
    left -= letters.length
  }
  return `${PAST[verb]} ${done}${damaged > 0 ? `, and left ${damaged} damaged` : ''}\n`
}

const PAST = { resend: 'Resent', delete: 'Deleted' } as const

function act(channel: Operated, verb: 'resend' | 'delete', ids: string[]): Promise<number> {
  return verb === 'resend' ? channel.resendDeadLetters(ids) : channel.deleteDeadLetters(ids)
}

async function actOnSome(
  channel: Operated,
  verb: 'resend' | 'delete',
  ids: string[],
): Promise<string> {
  const wanted = new Set(ids).size
  const done = await act(channel, verb, ids)
  if (done === wanted) return `${PAST[verb]} ${done}\n`
  return `Error: ${PAST[verb]} ${done} of ${wanted}. No dead letter has the other ids\n`
}

async function answer(
  channel: Operated & Letters,
  command: string,
  words: readonly string[],
): Promise<string> {
  const [verb = 'stats', ...rest] = words
  if (verb === 'stats' && rest.length === 0) return `${JSON.stringify(await channel.stats())}\n`
  if (verb === 'dead' && /^([1-9]\d{0,8})?$/.test(rest.join(' '))) {
    return await list(channel, Number(rest[0] ?? 1), command)
  }
  if ((verb === 'resend' || verb === 'delete') && rest.length > 0) {
    const isAll = /^(--)?all$/.test(rest.join(' '))
    return await (isAll ? actOnAll(channel, verb) : actOnSome(channel, verb, rest))
  }
  return `Error: Usage: ${command} ${USAGE}\n`
}

/**
 * A command for `@x/unix-cmd`, with which an operator looks after a durable channel: `stats`,
 * `dead [PAGE]`, and `resend` or `delete` with ids or `all`.
 *
 * @example
 * ```ts
 * import { channelCommand } from '@x/channels'
 * import { diskChannel } from '@x/channels/disk'
 * import { sendCommand, serve } from '@x/unix-cmd'
 *
 * await using jobs = await diskChannel({ dir: 'operated' })
 * await using admin = await serve({ path: 'admin.sock', commands: { jobs: channelCommand(jobs) } })
 * process.stdout.write(await sendCommand(admin.path, 'jobs stats'))
 * // => {"ready":0,"delayed":0,"held":0,"dead":0}
 * ```
 */
export function channelCommand<T>(channel: DurableChannel<T>): {
  description: string
  run(request: {
    command: string
    words: readonly string[]
    reply: (text: string) => Promise<void>
  }): Promise<void>
} {
  const operated = channel as DurableChannel<T> & Letters
  if (typeof operated?.[LETTERS_FROM] !== 'function') {
    refuse('The channel', 'one on disk or on Redis', channel)
  }
  return {
    description: USAGE,
    run: async ({ command, words, reply }) =>
      reply(await answer(operated, printable(command ?? ''), words)),
  }
}
