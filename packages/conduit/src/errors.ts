import { getSystemErrorMap } from 'node:util'

/** The system, or a stream, refused an operation. Its own error is the `cause`. */
export class IoError extends Error {
  override readonly name = 'IoError'
  /** The system's code, such as `ENOENT` or `ECONNRESET`. */
  readonly code: string
  /** The path or the address. */
  readonly target: string

  constructor(action: string, target: string, code: string, detail: string, cause?: unknown) {
    super(
      `Cannot ${action} ${target}: ${detail} (${code})`,
      cause === undefined ? undefined : { cause },
    )
    this.code = code
    this.target = target
  }
}

/** A conduit, or its output, was used after it was closed on this side. */
export class ConduitClosedError extends Error {
  override readonly name = 'ConduitClosedError'
  readonly code = 'ERR_CONDUIT_CLOSED'

  constructor(action: string, target: string) {
    super(`Cannot ${action} ${target}: it is closed`)
  }
}

/** Throws if the conduit is closed, or else if it is not `able` to do this, for that `reason`. */
export function checkUsable(
  conduit: { readonly name: string; readonly closed: boolean },
  action: string,
  able: boolean,
  reason: string,
): void {
  if (conduit.closed) throw new ConduitClosedError(action, conduit.name)
  if (!able) throw new TypeError(`Cannot ${action} ${conduit.name}: ${reason}`)
}

/** A filter cannot go on with the bytes that it was given. */
export class FilterError extends Error {
  override readonly name = 'FilterError'
  /** Whether the data ends too early, is not of its format, or exceeds a `maxLength`. */
  readonly code: 'ERR_DATA_TRUNCATED' | 'ERR_DATA_CORRUPT' | 'ERR_DATA_TOO_LONG'

  constructor(code: FilterError['code'], message: string, options?: ErrorOptions) {
    super(message, options)
    this.code = code
  }
}

const CLEARER: Record<string, string> = { EISDIR: 'it is a directory' }

/** Names the target in an error of Node's. A bad argument stays the `TypeError` that it is. */
export function ioError(action: string, target: string, cause: unknown): unknown {
  if (cause instanceof TypeError || cause instanceof IoError) return cause
  // A name with several addresses fails with one error for each.
  const first = cause instanceof AggregateError ? cause.errors[0] : cause
  const {
    code = 'EIO',
    errno = 0,
    syscall,
    message = String(first),
  } = (first ?? {}) as NodeJS.ErrnoException
  // Other libraries, such as zlib, have numbers of their own. TLS puts its reason in an EPROTO.
  const [systemCode, systemText] = getSystemErrorMap().get(errno) ?? []
  const isSystems = (syscall !== undefined || systemCode === code) && code !== 'EPROTO'
  const detail = CLEARER[code] ?? (isSystems ? systemText : undefined) ?? message
  return new IoError(action, target, code, detail, cause)
}
