import fs from 'node:fs'
import { promisify } from 'node:util'
import { stdout } from '@x/conduit'
import { unblockStdout } from '../system.js'
import { countOf, joined, send, type Target } from './target.js'

const STDOUT = 1

/** A stream ends at its first failure, but a file's disk may have room again later. */
function redirected(): Target {
  /** What a failed write got through. The next write is always of the same lines. */
  let done = 0
  return {
    recovers: true,
    async write(runs) {
      const bytes = joined(runs)
      while (done < bytes.length) {
        done += (await promisify(fs.write)(STDOUT, bytes.subarray(done))).bytesWritten
      }
      done = 0
      return countOf(runs)
    },
    [Symbol.asyncDispose]: async () => {},
  }
}

/** Under Wine, a file can take writes and refuse a `stat`. It then serves as a stream. */
function isFile(): boolean {
  try {
    return fs.fstatSync(STDOUT, { bigint: true }).isFile()
  } catch {
    return false
  }
}

export function stdoutTarget(): Target {
  if (isFile()) return redirected()
  unblockStdout()
  const output = stdout()
  return {
    recovers: false,
    write: (runs) => send(output, runs),
    [Symbol.asyncDispose]: () => output.abort(),
  }
}
