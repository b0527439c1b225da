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
