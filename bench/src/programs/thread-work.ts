import type { MessagePort } from 'node:worker_threads'
import type { ThreadChannelHandle } from '@x/channels/threads'

export default function echo(value: number): number {
  return value
}

export async function sendOnChannel(handle: ThreadChannelHandle, count: number): Promise<void> {
  const channel = (await import('@x/channels/threads')).openThreadChannel(handle)
  const message = new Uint8Array(64)
  for (let i = 0; i < count; i++) {
    message[63] = i & 1
    await channel.send(message)
  }
}

export function sendOnPort(port: MessagePort, count: number): void {
  const message = new Uint8Array(64)
  for (let i = 0; i < count; i++) {
    message[63] = i & 1
    port.postMessage(message)
  }
}

const SLOTS = 16_384
const [SENT, RECEIVED] = [0, 16]

export const bareRing = (): SharedArrayBuffer => new SharedArrayBuffer(128 + SLOTS * 64)

/** One sender, one receiver and fixed slots, with no lock and no close. It polls when it must wait. */
export async function bareSide(
  memory: SharedArrayBuffer,
  count: number,
  sends: boolean,
): Promise<number> {
  const [counts, slots] = [new Int32Array(memory), new Uint8Array(memory, 128)]
  const message = new Uint8Array(64)
  let sum = 0
  for (let i = 0, limit = 0; i < count; i++) {
    while (i === limit) {
      limit = sends ? Atomics.load(counts, RECEIVED) + SLOTS : Atomics.load(counts, SENT)
      if (i === limit) await new Promise(setImmediate)
    }
    const at = (i % SLOTS) * 64
    message[63] = i & 1
    if (sends) slots.set(message, at)
    const received = sends ? message : slots.slice(at, at + 64)
    Atomics.store(counts, sends ? SENT : RECEIVED, i + 1)
    sum += (await received)[63] as number
  }
  return sum
}
