import fs, { constants } from 'node:fs'
import { stat } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import type { IoOptions } from '@x/buffer'
import { checkCount, checkKeys, HOLD_PATIENCE_MS, mayBeHeld, realNow } from '@x/internal'
import { delay, throwIfCancelled } from '@x/scheduler'
import { ioError } from '../errors.js'
import { OPEN_FILE } from '../options.js'
import { mustPollPipes } from '../runtime.js'
import { FileConduit, type OpenedFile } from './file-conduit.js'
import { FirstWriter } from './first-writer.js'
import { DEVICE_POLL_MS } from './read-ahead.js'

/**
 * `read` and `update` (read and write) need a file that exists. `write` creates or empties one,
 * `append` creates or extends one, and `create` fails if there is one.
 */
export type FileMode = 'read' | 'write' | 'append' | 'create' | 'update'

/** Options of `openFile`. */
export interface OpenFileOptions extends IoOptions {
  /** Default `read`. */
  mode?: FileMode | undefined
  /** Those of a new file, before the umask. Default 0o666. */
  permissions?: number | undefined
  /** The most bytes read ahead in one block; 0 for none. Default 1 MiB. */
  readAhead?: number | undefined
}

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_NONBLOCK = 0 } = constants
const FLAGS = new Map<FileMode, number>([
  ['read', O_RDONLY],
  ['write', O_WRONLY | O_CREAT | O_TRUNC],
  ['append', O_WRONLY | O_CREAT | O_APPEND],
  ['create', O_WRONLY | O_CREAT | O_EXCL],
  ['update', O_RDWR],
])

export function pathOf(path: string | URL): string {
  if (typeof path === 'string') return path
  if (path instanceof URL) return fileURLToPath(path)
  throw new TypeError(`The path must be a string or a URL, got ${typeof path}`)
}

/**
 * Opens a file. Cancelled, it opened nothing; once the system has the call, it goes through.
 *
 * @example
 * ```ts
 * import { openFile } from '@x/conduit'
 *
 * await using file = await openFile('app.log', { mode: 'append' })
 * await file.writeAll('started\n')
 * ```
 */
export function openFile(path: string | URL, options: OpenFileOptions = {}): Promise<FileConduit> {
  checkKeys('openFile', options, OPEN_FILE)
  return openWith(path, options, undefined)
}

export async function openWith(
  path: string | URL,
  options: OpenFileOptions,
  beforeClose: OpenedFile['beforeClose'],
): Promise<FileConduit> {
  if (typeof options !== 'object')
    throw new TypeError(`The options must be an object, such as { mode: 'write' }`)
  const { mode = 'read', permissions = 0o666 } = options
  const name = pathOf(path)
  const readAhead = checkCount('readAhead', options.readAhead ?? 2 ** 20)
  const flags = FLAGS.get(mode)
  if (flags === undefined)
    throw new RangeError(`mode must be one of ${[...FLAGS.keys()].join(', ')}, got ${mode}`)
  const firstWriter = mustPollPipes && mode === 'read' ? await FirstWriter.watch(name) : undefined
  let fd: number | undefined
  try {
    fd = await open(name, flags, permissions, options)
    // The system has just looked the file up, so this does not wait. Plain stats of a pipe would
    // upset the module loader of Node 20.
    const stats = fs.fstatSync(fd, { bigint: true })
    if (stats.isDirectory())
      throw Object.assign(new Error('Opened a directory'), { code: 'EISDIR' })
    const readable = mode === 'read' || mode === 'update'
    return FileConduit.adopt({
      fd,
      name,
      stats,
      readable,
      writable: mode !== 'read',
      append: mode === 'append',
      readAhead,
      firstWriter,
      beforeClose,
    })
  } catch (error) {
    await firstWriter?.end()
    if (fd === undefined) throw error
    fs.closeSync(fd)
    throw ioError('open', name, error)
  }
}

async function open(
  path: string,
  flags: number,
  permissions: number,
  options: IoOptions,
): Promise<number> {
  let deadline: number | undefined
  for (;;) {
    const began = realNow()
    throwIfCancelled(options)
    try {
      // Without O_NONBLOCK, waiting for a pipe's peer or a file's lease would hold a thread of
      // Node's small pool, and could not be cancelled.
      return await new Promise<number>((resolve, reject) =>
        fs.open(path, flags | O_NONBLOCK, permissions, (error, fd) =>
          error ? reject(error) : resolve(fd),
        ),
      )
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException
      const isLeased = code === 'EAGAIN'
      const lacksPeer = code === 'ENXIO' && (await stat(path)).isFIFO()
      // A lack of permission has other codes, and is told at once.
      deadline ??= realNow() + HOLD_PATIENCE_MS
      const isHeld = code === 'EBUSY' && mayBeHeld(error) && began < deadline
      if (!isLeased && !lacksPeer && !isHeld) throw ioError('open', path, error)
      await delay(DEVICE_POLL_MS, { signal: options.signal })
    }
  }
}
