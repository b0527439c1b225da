import { ByteBuffer } from '@x/buffer'
import {
  type Conduit,
  connect,
  type FileConduit,
  gzip,
  MemoryConduit,
  openFile,
  type SocketConduit,
  stdout,
} from '@x/conduit'
import { type OutEndpoint, openRedis, type RedisEndpoint, type TcpEndpoint } from './endpoint.js'

/** Where lines go. */
export interface Target extends AsyncDisposable {
  /** A failure may pass, so writing is tried again. */
  readonly recovers: boolean
  /** Small writes are costly, so lines are gathered for a moment first. */
  readonly gathers?: boolean
  /** Writes some of the first lines, and gives their count. If it throws, none count as written. */
  write(lines: Uint8Array[]): Promise<number>
  /** Makes what was written outlast a power cut. */
  sync?(): Promise<void>
  reopen?(): Promise<void>
}

const scratch = new ByteBuffer(0, { maxCapacity: Infinity })

/** A view that is valid until the next call. */
function joined(lines: Uint8Array[]): Uint8Array {
  scratch.clear()
  for (const line of lines) {
    const at = scratch.claim(line.length + 1)
    scratch.bytes.set(line, at)
    scratch.bytes[at + line.length] = 10
  }
  return scratch.peek()
}

async function send(conduit: Conduit, lines: Uint8Array[]): Promise<number> {
  await conduit.writeAll(joined(lines))
  await conduit.flush()
  return lines.length
}

/** A whole gzip member, so that the file is valid after every write, even if the relay is killed. */
async function packed(bytes: Uint8Array): Promise<Uint8Array> {
  const memory = new MemoryConduit('', { maxCapacity: Infinity }).attach(gzip())
  await memory.writeAll(bytes).finally(() => memory.close())
  return memory.bytes
}

async function fileTarget(path: string): Promise<Target> {
  const open = (): Promise<FileConduit> => openFile(path, { mode: 'append' })
  const gathers = path.endsWith('.gz')
  let file = await open()
  const isRegular = async (): Promise<boolean> => (await file.stat()).isFile()
  return {
    recovers: true,
    gathers,
    async write(lines) {
      const bytes = gathers ? await packed(joined(lines)) : joined(lines)
      const before = file.position
      try {
        await file.writeAll(bytes)
      } catch (error) {
        // A full disk takes a part. Cut it off, or the next try would double it.
        const part = file.position - before
        if (part > 0 && (await isRegular())) await file.truncate((await file.stat()).size - part)
        throw error
      }
      return lines.length
    },
    sync: async () => ((await isRegular()) ? file.sync() : file.flush()),
    async reopen() {
      const old = file
      file = await open()
      await old.close()
    },
    [Symbol.asyncDispose]: () => file.close(),
  }
}

function stdoutTarget(): Target {
  const output = stdout()
  return {
    recovers: false,
    write: (lines) => send(output, lines),
    [Symbol.asyncDispose]: () => output.abort(),
  }
}

function tcpTarget({ host, port }: TcpEndpoint): Target {
  let connection: SocketConduit | undefined
  // Every write is flushed, so there is nothing to wait for.
  const drop = async (): Promise<void> => {
    await connection?.abort()
    connection = undefined
  }
  return {
    recovers: true,
    async write(lines) {
      // A write to a peer that has closed would succeed once, and be lost.
      if (connection?.socket.readableEnded || connection?.socket.destroyed) await drop()
      try {
        connection ??= await connect({ host, port }, { timeout: 10_000 })
        connection.timeout = Infinity
        return await send(connection, lines)
      } catch (error) {
        await drop()
        throw error
      }
    },
    reopen: drop,
    [Symbol.asyncDispose]: drop,
  }
}

async function redisTarget(endpoint: RedisEndpoint): Promise<Target> {
  const channel = await openRedis(endpoint)
  return {
    recovers: true,
    async write(lines) {
      try {
        await channel.sendMany(lines)
        return lines.length
      } catch (error) {
        const sent = lines.length - ((error as { unsent?: unknown[] }).unsent ?? lines).length
        if (sent > 0) return sent
        throw error
      }
    },
    [Symbol.asyncDispose]: () => channel.disconnect(),
  }
}

export async function openTarget(endpoint: OutEndpoint): Promise<Target> {
  if (endpoint.kind === 'file') return fileTarget(endpoint.path)
  if (endpoint.kind === 'redis') return redisTarget(endpoint)
  return endpoint.kind === 'tcp' ? tcpTarget(endpoint) : stdoutTarget()
}
