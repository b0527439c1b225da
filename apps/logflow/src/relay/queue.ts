import { stat } from 'node:fs/promises'
import { type Delivery, type DiskChannel, DiskChannelError, diskChannel } from '@x/channels/disk'
import { isCancelled, outsideTask } from '@x/scheduler'
import { warn } from '../terminal.js'
import { Outage } from './outage.js'
import { Receipts } from './receipts.js'
import { type Run, runCodec } from './run.js'

/** A claim waits for ever if all that was left turns out to be damaged. */
const CLAIM_MS = 200

export const isDiskTrouble = (error: unknown): error is DiskChannelError =>
  error instanceof DiskChannelError

/** After a failed sync a channel takes nothing more, and its errors say so. */
const needsReopening = (error: unknown): boolean =>
  isDiskTrouble(error) && error.message.includes('Open the channel again')

/** Tells a folder from another that has taken its name. */
async function identify(dir: string): Promise<string | undefined> {
  const stats = await stat(dir, { bigint: true }).catch(() => undefined)
  return stats && `${stats.dev}:${stats.ino}`
}

function openChannel(dir: string, sync: boolean): Promise<DiskChannel<Run>> {
  const outage = new Outage()
  return diskChannel({
    dir,
    codec: runCodec,
    sync,
    // The backlog sets the limit, and no line is ever given up on.
    maxBytes: Infinity,
    maxDeliveries: Infinity,
    onError: (error) =>
      error.code === 'ERR_DISK_DAMAGED' ? warn(error.message) : outage.mention(error),
  })
}

/** The spool's disk channel, which is opened again after a failed sync. Any call may be retried. */
export class Queue {
  /** How often a sync has failed. Each time, the system may have dropped what was not synced. */
  failedSyncs = 0
  /** Whether each send is synced. */
  readonly syncs: boolean
  readonly #dir: string
  readonly #identity: string | undefined
  readonly #receipts = new Receipts<Run>(({ bytes }) => bytes)
  #channel: DiskChannel<Run>
  #isBroken = false
  #reopening: Promise<void> | undefined
  /** `failedSyncs` as it was at the last claim. */
  #claimedAt = 0

  private constructor(dir: string, syncs: boolean, channel: DiskChannel<Run>, identity?: string) {
    this.#dir = dir
    this.syncs = syncs
    this.#channel = channel
    this.#identity = identity
  }

  static async open(dir: string, syncs: boolean): Promise<Queue> {
    return new Queue(dir, syncs, await openChannel(dir, syncs), await identify(dir))
  }

  send(run: Run): Promise<void> {
    return this.#use((channel) => channel.send(run))
  }

  sync(): Promise<void> {
    return this.#use((channel) => channel.sync())
  }

  /** The number of messages, held ones included. */
  count(): Promise<number> {
    return this.#use((channel) => channel.count())
  }

  /** The channel that is open now, for an operator's commands. */
  get channel(): DiskChannel<Run> {
    return this.#channel
  }

  browse(): AsyncIterable<{ id: string; value: Run }> {
    return this.#channel.browse()
  }

  /**
   * Holds the oldest runs, or none if none comes soon. Acknowledge them all before the next claim:
   * a message that has seen several kills is only handed out while no other is held.
   */
  claim(): Promise<Delivery<Run>[]> {
    return this.#use(async (channel) => {
      this.#claimedAt = this.failedSyncs
      await this.#receipts.acknowledge()
      const patience = new AbortController()
      const { signal } = patience
      const timer = setTimeout(() => patience.abort(), CLAIM_MS)
      try {
        return await this.#receipts.sift(await channel.claimMany(Infinity, { signal }))
      } catch (error) {
        if (!signal.aborted || isCancelled() || isDiskTrouble(error)) throw error
        return []
      } finally {
        clearTimeout(timer)
      }
    })
  }

  /** Never fails. */
  async acknowledge(deliveries: Delivery<Run>[]): Promise<void> {
    if (this.#claimedAt === this.failedSyncs) return await this.#receipts.acknowledge(deliveries)
    // They went back with the channel that they came from.
    for (const delivery of deliveries) this.#receipts.remember(delivery)
  }

  async close(): Promise<void> {
    await this.#reopening?.catch(() => {})
    await this.#channel.disconnect()
  }

  async #use<T>(call: (channel: DiskChannel<Run>) => Promise<T>): Promise<T> {
    if (this.#isBroken) {
      this.#reopening ??= outsideTask(() => this.#reopen()).finally(() => {
        this.#reopening = undefined
      })
      await this.#reopening
    }
    const channel = this.#channel
    try {
      return await call(channel)
    } catch (error) {
      if (needsReopening(error) && channel === this.#channel && !this.#isBroken) {
        this.#isBroken = true
        this.failedSyncs++
      }
      throw error
    }
  }

  async #reopen(): Promise<void> {
    const dir = this.#dir
    // Opening would make an empty queue, in the way of the one that has the lines.
    if ((await identify(dir)) !== this.#identity) {
      throw new DiskChannelError('ERR_DISK_FAILED', dir, `Cannot open ${dir}: it is not in place`)
    }
    // Its failure is the one that has been logged.
    await this.#channel.disconnect().catch(() => {})
    this.#channel = await openChannel(dir, this.syncs)
    this.#isBroken = false
  }
}
