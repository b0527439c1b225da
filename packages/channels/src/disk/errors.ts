/** What went wrong with a disk channel. Its page in the manual says what to do for each. */
export type DiskErrorCode =
  | 'ERR_DISK_LOCKED'
  | 'ERR_DISK_FORMAT'
  | 'ERR_DISK_FULL'
  | 'ERR_DISK_FAILED'
  | 'ERR_DISK_DAMAGED'
  | 'ERR_DISK_DISCONNECTED'

/** A disk channel cannot do its work. What the system said, if anything, is the `cause`. */
export class DiskChannelError extends Error {
  override readonly name = 'DiskChannelError'
  /** Tells what went wrong, and so whether the call may succeed later. */
  readonly code: DiskErrorCode
  /** The file or folder. */
  readonly path: string
  /** Where in the file the damage begins, in bytes. */
  readonly offset: number | undefined

  constructor(
    code: DiskErrorCode,
    path: string,
    message: string,
    details?: { cause?: unknown; offset?: number },
  ) {
    super(message, details?.cause === undefined ? undefined : { cause: details.cause })
    this.code = code
    this.path = path
    this.offset = details?.offset
  }
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '')
}

export const isFull = (error: unknown): boolean => hasCode(error, 'ENOSPC', 'EDQUOT', 'EFBIG')

/** Whether a failure to record what is acknowledged forbids deleting it. A full disk needs that. */
export const stopsDeleting = (failure: DiskChannelError | undefined): boolean =>
  failure !== undefined && failure.code !== 'ERR_DISK_FULL'

/** Puts a failure of the system in our words. `action` completes "Cannot …". */
export function failed(action: string, path: string, cause: unknown): DiskChannelError {
  if (cause instanceof DiskChannelError) return cause
  const message = `Cannot ${action} ${path}: ${(cause as Error).message}`
  return new DiskChannelError(isFull(cause) ? 'ERR_DISK_FULL' : 'ERR_DISK_FAILED', path, message, {
    cause,
  })
}
