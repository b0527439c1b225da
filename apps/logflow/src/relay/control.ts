import { channelCommand } from '@x/channels'
import { SlidingAverageTime } from '@x/containers'
import { delay, formatTaskTree, go } from '@x/scheduler'
import { type Command, serve, taskCommands } from '@x/unix-cmd'
import { messageOf, warn } from '../terminal.js'
import type { Intake } from './intake.js'
import type { Outflow } from './outflow.js'
import type { Spool } from './spool.js'

const TICK_MS = 250
const TICKS = 20

export interface Controlled {
  spool: Spool
  intake: Intake
  outflow: Outflow
  stop(): void
}

/** Serves the control commands, as children of the current task. */
export async function serveControl(
  path: string,
  { spool, intake, outflow, stop }: Controlled,
): Promise<AsyncDisposable> {
  const { backlog, queue } = spool
  const rates = {
    received: new SlidingAverageTime(TICKS, TICK_MS),
    written: new SlidingAverageTime(TICKS, TICK_MS),
  }
  const stats = (): object => ({
    received: backlog.received,
    written: backlog.written,
    queued: backlog.queued,
    restored: backlog.restored,
    queuedBytes: backlog.usedSpace,
    clients: intake.clients,
    paused: outflow.paused,
    receivedPerSecond: Math.round(rates.received.average),
    writtenPerSecond: Math.round(rates.written.average),
  })
  const measure = async (): Promise<never> => {
    for (;;) {
      const before = { received: backlog.received, written: backlog.written }
      await delay(TICK_MS)
      for (const key of ['received', 'written'] as const) {
        rates[key].add(backlog[key] - before[key])
        rates[key].push()
      }
    }
  }
  const answer = (
    description: string,
    act: () => string | Promise<string>,
    after?: () => void,
  ): Command => ({
    description,
    async run({ command, args, reply }) {
      if (args !== '') return reply(`Error: ${command} takes no arguments\n`)
      await reply(`${await act()}\n`).finally(after)
    },
  })
  const commands: Record<string, Command> = {
    ...taskCommands(),
    stats: answer('Counts and rates of lines, as JSON', () => JSON.stringify(stats())),
    // One line for each task, in place of the folded tree, since scripts read it.
    tasks: answer('The live tasks, and what each waits for', formatTaskTree),
    queue: {
      description: channelCommand(queue.channel).description,
      run: (request) =>
        channelCommand(queue.channel)
          .run(request)
          .finally(() => backlog.wakeWriter()),
    },
    pause: answer('Stop writing, and let the queue fill', () =>
      outflow.pause().then(() => 'paused'),
    ),
    resume: answer('Write again', () => {
      outflow.resume()
      return 'resumed'
    }),
    reopen: answer('Open the target again, after log rotation', () =>
      outflow.reopen().then(() => 'reopened'),
    ),
    save: answer(
      'Put the queue on the disk, to outlast a power cut',
      async () => `saved ${await outflow.save()} lines`,
    ),
    shutdown: answer('Stop intake, save the queue and exit', () => 'shutting down', stop),
  }
  const server = await serve({
    path,
    commands,
    onError: (error, command) => warn(`${command}: ${messageOf(error)}`),
  })
  const meter = go(measure, { name: 'rates' })
  return { [Symbol.asyncDispose]: () => meter.stop().then(server.close) }
}
