import { Buffer } from 'node:buffer'
import {
  type Conduit,
  copy,
  type FileConduit,
  FilterError,
  gunzip,
  gzip,
  MemoryConduit,
  openFile,
} from '@x/conduit'
import { DISCARD, joined, type Target } from './target.js'

const GZIP_START = Uint8Array.of(0x1f, 0x8b, 8)
const TAIL_BYTES = 2 ** 20

/** A whole gzip member, so that the file is valid after every write, even if the relay is killed. */
async function packed(bytes: Uint8Array): Promise<Uint8Array> {
  const memory = new MemoryConduit('', { maxCapacity: Infinity }).attach(gzip())
  await memory.writeAll(bytes).finally(() => memory.close())
  return memory.bytes
}

async function expands(conduit: Conduit): Promise<boolean> {
  try {
    await copy(conduit.attach(gunzip()), DISCARD)
    return true
  } catch (error) {
    if (error instanceof FilterError) return false
    throw error
  }
}

/** Makes sure that lines which are appended can be read. Gives what has to go in front of them. */
async function checkEnd(path: string, size: number, zipped: boolean): Promise<string> {
  // A log may be writable and not readable.
  await using old = await openFile(path).catch(() => undefined)
  if (!old) return ''
  await old.seek(Math.max(0, size - TAIL_BYTES))
  const tail = Buffer.from(await old.peek(TAIL_BYTES))
  if (!zipped) return tail.at(-1) === 10 ? '' : '\n'
  // A last member of ours is small, which saves expanding the whole file.
  await old.seek(0)
  await using last = new MemoryConduit(tail.subarray(Math.max(0, tail.lastIndexOf(GZIP_START))))
  if ((await expands(last)) || (await expands(old))) return ''
  throw new Error(
    `Cannot append to ${path}: it is not whole gzip data, so new lines could not be read. Move it away`,
  )
}

async function open(
  path: string,
  zipped: boolean,
): Promise<{ file: FileConduit; regular: boolean }> {
  const file = await openFile(path, { mode: 'append' })
  try {
    const stats = await file.stat()
    if (stats.isFile() && stats.size > 0)
      await file.writeAll(await checkEnd(path, stats.size, zipped))
    return { file, regular: stats.isFile() }
  } catch (error) {
    await file.abort()
    throw error
  }
}

export async function fileTarget(path: string): Promise<Target> {
  const zipped = path.endsWith('.gz')
  let { file, regular } = await open(path, zipped)
  return {
    recovers: true,
    gathers: zipped,
    async write(lines) {
      const bytes = zipped ? await packed(joined(lines)) : joined(lines)
      const before = file.position
      try {
        // Nothing that can be cancelled may follow the write to a regular file.
        await file.writeAll(bytes)
        if (!regular) await file.flush()
      } catch (error) {
        // A full disk takes a part. Cut it off, or the next try would double it.
        const part = file.position - before
        if (part > 0 && regular) await file.truncate((await file.stat()).size - part)
        throw error
      }
      return lines.length
    },
    sync: async () => void (regular && (await file.sync())),
    async reopen() {
      const old = file
      ;({ file, regular } = await open(path, zipped))
      await old.abort()
    },
    // Every write is flushed, so there is nothing to wait for.
    [Symbol.asyncDispose]: () => file.abort(),
  }
}
