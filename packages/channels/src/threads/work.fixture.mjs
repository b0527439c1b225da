import { crc32 } from 'node:zlib'
import { openThreadChannel } from '@x/channels/threads'

/** Sends messages of 12 to 71 bytes: a checksum, the sender, a number and filler. */
export async function produce(handle, sender, count) {
  const channel = openThreadChannel(handle)
  for (let i = 0; i < count; i++) {
    const message = Buffer.alloc(12 + (i % 60), i)
    message.writeUInt32LE(sender, 4)
    message.writeUInt32LE(i, 8)
    message.writeUInt32LE(crc32(message.subarray(4)))
    await channel.send(message)
  }
}

/** Counts each message in `seen`, and gives how many were torn or out of their sender's order. */
export async function consume(handle, seen, count) {
  const last = [-1, -1]
  let faults = 0
  for await (const bytes of openThreadChannel(handle)) {
    const message = Buffer.from(bytes)
    const [sender, i] = [message.readUInt32LE(4), message.readUInt32LE(8)]
    if (message.readUInt32LE(0) !== crc32(message.subarray(4)) || i <= last[sender]) faults++
    last[sender] = i
    Atomics.add(seen, sender * count + i, 1)
  }
  return faults
}

export async function sendAndDie(handle) {
  await openThreadChannel(handle).send(Uint8Array.of(1))
  process.exit(1)
}

export function flood(handle) {
  const channel = openThreadChannel(handle)
  for (let i = 0; ; i++) channel.trySend(new Uint8Array(50_000).fill(i))
}

export function closeWith(handle) {
  openThreadChannel(handle).close(Object.assign(new TypeError('bad'), { code: 'E_BAD' }))
}

/** Dies in the middle of a send that wraps around the end of the ring, with the lock held. */
export function dieWithLock(handle, length) {
  const message = Object.assign(new Uint8Array(length), { subarray: () => process.exit(1) })
  openThreadChannel(handle).trySend(message)
}

/** Stays in the middle of a send or a receive, with the lock held, until `gate[0]` is no longer 1. */
export function holdLock(handle, side, gate) {
  const channel = openThreadChannel(handle)
  const pause = () => {
    if (Atomics.compareExchange(gate, 0, 0, 1) === 0) Atomics.wait(gate, 0, 1)
  }
  if (side === 'send') {
    const message = new Uint8Array(40)
    message.subarray = (...bounds) => new Uint8Array(40).subarray(...bounds, pause())
    return channel.trySend(message)
  }
  const { allocUnsafe } = Buffer
  Buffer.allocUnsafe = (size) => allocUnsafe(size, pause())
  const { value } = channel.tryReceive()
  Buffer.allocUnsafe = allocUnsafe
  return value.length
}
