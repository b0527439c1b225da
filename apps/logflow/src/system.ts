// What logflow needs on Windows and macOS.
import { realpath } from 'node:fs/promises'
import { devNull } from 'node:os'
import { isLinux, isMacOS, isWindows } from '@x/internal'

type Signal = `SIG${string}`

/** Ctrl-C, and on Windows also Ctrl-Break. */
export const INTERRUPTS: Signal[] = isWindows() ? ['SIGINT', 'SIGBREAK'] : ['SIGINT']

/** On Windows, SIGHUP says that the console has closed, and that the process ends in a moment. */
export const STOP_SIGNALS: Signal[] = isWindows()
  ? ['SIGTERM', ...INTERRUPTS, 'SIGHUP']
  : ['SIGTERM', ...INTERRUPTS]

export function onReopenSignal(reopen: () => void): void {
  if (!isWindows()) process.on('SIGHUP', reopen)
}

/** Neither cmd.exe nor PowerShell expands `*.log` for a program. */
export const shellExpandsPatterns = !isWindows()

/** cmd.exe knows no single quotes, and no name on Windows holds a double one. */
export function forShell(word: string): string {
  if (isWindows()) return /^[\w./\\:-]+$/.test(word) ? word : `"${word}"`
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}

/** How a user does two steps of the demo by hand. */
export const BY_HAND = isWindows()
  ? { send: '(a client sends access.log to in.sock)', kill: 'taskkill /F /PID ...' }
  : { send: 'nc -NU in.sock < access.log', kill: 'kill -9 $!' }

/** Such a pipe is no file: even a `stat` connects to it, and its server sees a client. */
export function isWindowsPipe(path: string): boolean {
  return isWindows() && /^[\\/]{2}[.?][\\/]pipe[\\/]/i.test(path)
}

/** Whether the text begins with a drive, which in `C://logs` looks like the scheme of a URL. */
export function hasDrive(text: string): boolean {
  return isWindows() && /^[a-z]:/i.test(text)
}

/** Node would make a file named NUL, which few programs can open or delete. */
export function deviceOr(path: string): string {
  return isWindows() && /^nul$/i.test(path) ? devNull : path
}

/** Where case is ignored, `all.GZ` leads to `all.gz`, and plain lines would spoil that. */
export async function isNamedGzip(path: string): Promise<boolean> {
  if (path.endsWith('.gz')) return true
  if (!/\.gz$/i.test(path)) return false
  // On macOS a file that is really named `.GZ` is plain, as on Linux.
  if (isMacOS()) return (await realpath(path).catch(() => path)).endsWith('.gz')
  return isWindows()
}

/**
 * A file's inode, as the bookmark holds it. Those of Windows use all 64 bits, so as numbers two
 * neighbours could be equal.
 */
export function inodeOf({ ino }: { ino: bigint }): string {
  return `${isWindows() ? ino : Number(ino)}`
}

/** A path that leads to an open file whatever becomes of its name. Only Linux has one. */
export const pathOfDescriptor = isLinux()
  ? (fd: number): string => `/proc/self/fd/${fd}`
  : undefined

/** Windows cannot sync a folder that is open for reading. A file's own sync covers its name there. */
export const canSyncOpenFolder = !isWindows()

/** Node has no Unix sockets on Windows. */
export const locksBySocket = !isWindows()

/** Windows may keep the name of a deleted file taken until every program has closed that file. */
export const deletedNamesLinger = isWindows()

/**
 * On Windows, Node writes to a pipe on standard output synchronously, so a reader that stalls would
 * stop the whole process. No public call undoes that. This gives the stream a socket's own methods
 * back, with which libuv writes on a thread of the system.
 */
export function unblockStdout(): void {
  if (!isWindows() || process.stdout.isTTY) return
  const stream = process.stdout as { _handle?: { setBlocking?(on: boolean): number } }
  if (stream._handle?.setBlocking?.(false) !== 0) return
  Reflect.deleteProperty(stream, '_write')
  Reflect.deleteProperty(stream, '_writev')
}
