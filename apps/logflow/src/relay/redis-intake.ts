// A message is acknowledged only once its line is on the disk in the spool.
import { ChannelClosedError } from '@x/channels'
import type { Delivery } from '@x/channels/redis'
import { warn } from '../terminal.js'
import { openRedis, type RedisEndpoint } from './endpoint.js'
import type { Intake } from './intake.js'
import { Outage } from './outage.js'
import { Receipts } from './receipts.js'
import { packed } from './run.js'
import type { Spool } from './spool.js'

const RUN_SIZE = 64 * 1024

const isRedisTrouble = (error: unknown): boolean => (error as Error).name === 'RedisChannelError'

async function store(
  { backlog, queue }: Spool,
  deliveries: Delivery<Uint8Array>[],
  receipts: Receipts<Uint8Array>,
): Promise<void> {
  const { failedSyncs } = queue
  const lines = deliveries.map(({ value }) => value)
  let stored = 0
  let isSynced = false
  try {
    for (const run of packed(lines, RUN_SIZE)) {
      await backlog.add(run, (count) => {
        stored += count
      })
    }
    await backlog.sync()
    isSynced = true
  } finally {
    // A relay that is stopping has one try.
    if (!isSynced) await queue.sync()
    if (queue.syncs || queue.failedSyncs === failedSyncs) {
      await receipts.acknowledge(deliveries.slice(0, stored))
    } else {
      // A sync that works says nothing of the bytes of one that failed, so Redis gives them again.
      await Promise.allSettled(deliveries.map(({ release }) => release()))
    }
  }
}

export async function redisIntake(endpoint: RedisEndpoint, maxLine: number): Promise<Intake> {
  const decode = (line: Uint8Array): Uint8Array => {
    if (line.length <= maxLine) return line
    warn(
      `A message of ${line.length} bytes exceeds --max-line (${maxLine}), and is now a dead letter`,
    )
    throw new RangeError(`${line.length} bytes exceed --max-line (${maxLine})`)
  }
  const channel = await openRedis(endpoint, { encode: (line) => line, decode })
  const outage = new Outage()
  const receipts = new Receipts<Uint8Array>((line) => line)
  const claim = async (): Promise<Delivery<Uint8Array>[]> => {
    await receipts.acknowledge()
    return await receipts.sift(await channel.claimMany(1000))
  }
  return {
    label: endpoint.label,
    clients: 0,
    async run(spool) {
      try {
        for (;;) await store(spool, await outage.through(claim, isRedisTrouble), receipts)
      } catch (error) {
        if (!(error instanceof ChannelClosedError)) throw error
        await spool.backlog.flushed()
        warn(`${endpoint.label} is closed and drained`)
      }
    },
    [Symbol.asyncDispose]: () => channel.disconnect(),
  }
}
