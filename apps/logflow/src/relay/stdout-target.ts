import fs from 'node:fs'
import { promisify } from 'node:util'
import { stdout } from '@x/conduit'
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

export function stdoutTarget(): Target {
  if (fs.fstatSync(STDOUT, { bigint: true }).isFile()) return redirected()
  const output = stdout()
  return {
    recovers: false,
    write: (runs) => send(output, runs),
    [Symbol.asyncDispose]: () => output.abort(),
  }
}
