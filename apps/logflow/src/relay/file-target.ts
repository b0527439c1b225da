import { stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { type FileConduit, gzip, MemoryConduit, openFile } from '@x/conduit'
import { delay, go, scope, shield } from '@x/scheduler'
import { warn } from '../terminal.js'
import type { Span } from './bookmark.js'
import { checkEnd, undoTornWrite } from './file-end.js'
import { syncFolder } from './sync-folder.js'
import { countOf, joined, type Target } from './target.js'

/** A reader that starts together with the relay needs no mention. */
const QUIET_MS = 500

interface Output {
  readonly file: FileConduit
  readonly regular: boolean
  nameSynced?: boolean
}

/** A whole gzip member, so that the file is valid after every write. */
async function packed(bytes: Uint8Array): Promise<Uint8Array> {
  const memory = new MemoryConduit('', { maxCapacity: Infinity }).attach(gzip())
  await memory.writeAll(bytes).finally(() => memory.close())
  return memory.bytes
}

async function tellOfWaiting(path: string): Promise<void> {
  await delay(QUIET_MS)
  if ((await stat(path).catch(() => undefined))?.isFIFO()) warn(`Waiting for a reader of ${path}`)
}

async function open(path: string, zipped: boolean): Promise<Output> {
  const file = await scope(async () => {
    await using _ = go(() => tellOfWaiting(path))
    return await openFile(path, { mode: 'append' })
  })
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

/** A path such as /dev/stdout can lead to a file that has no name, as a temporary one has. */
async function leadsTo(path: string, inode: number): Promise<boolean> {
  const stats = await stat(path).catch(() => undefined)
  return stats?.ino === inode && stats.nlink === 0
}

async function appendWhole(file: FileConduit, bytes: Uint8Array): Promise<void> {
  const before = file.position
  try {
    await file.writeAll(bytes)
  } catch (error) {
    // A full disk takes a part. Cut it off, or the next try would double it.
    const part = file.position - before
    if (part > 0) await shield(async () => file.truncate((await file.stat()).size - part))
    throw error
  }
}

export async function fileTarget(path: string, unfinished: Span | undefined): Promise<Target> {
  const zipped = path.endsWith('.gz')
  if (unfinished) await undoTornWrite(path, unfinished, zipped)
  let output: Output | undefined = await open(path, zipped)
  const drop = async (): Promise<void> => {
    const old = output
    output = undefined
    await old?.file.abort()
  }
  const sync = async (): Promise<void> => {
    if (!output?.regular) return
    await output.file.sync()
    if (!output.nameSynced) await syncFolder(dirname(path))
    output.nameSynced = true
  }
  const write: Target['write'] = async (runs, announce) => {
    output ??= await open(path, zipped)
    const { file, regular } = output
    const { ino, size, nlink } = await file.stat()
    if (regular && nlink === 0 && !(await leadsTo(path, ino))) {
      warn(`${path} was deleted, so it is made anew`)
      await drop()
      return await write(runs, announce)
    }
    const bytes = zipped ? await packed(joined(runs)) : joined(runs)
    if (regular) {
      await announce({ inode: `${ino}`, from: size, to: size + bytes.length })
      await appendWhole(file, bytes)
    } else {
      try {
        await file.writeAll(bytes)
        await file.flush()
      } catch (error) {
        // A pipe whose reader has gone stays broken, so the next try opens it again.
        await drop()
        throw error
      }
    }
    return countOf(runs)
  }
  return {
    recovers: true,
    gathers: zipped,
    write,
    sync,
    async reopen() {
      const fresh = await open(path, zipped)
      await drop()
      output = fresh
    },
    // Every write is flushed, so there is nothing to wait for.
    [Symbol.asyncDispose]: drop,
  }
}
