import fs from 'node:fs'
import { join } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { onTestFinished } from 'vitest'
import { bytes, collect, script, text } from '#test-support'
import { hasRelease } from '#test-support/released'
import { isWindows, skipIf, skipOnWindows } from '#test-support/systems'

/** Numbers, in records of 36 bytes. With `maxBytes: 3300` a segment takes ten. */
export const codec = {
  encode: (n) => bytes(`${n}`.padEnd(20)),
  decode: (data) => JSON.parse(text(data)),
}

/** The exit code of a process that was killed. Windows has no signals. */
export const KILLED = isWindows ? 1 : 'SIGKILL'

export function needsRelease() {
  skipOnWindows('the disk channel of 0.2.0 does not work on Windows')
  skipIf(!hasRelease('0.2.0'), '0.2.0 is not in the git history')
}

export const systemError = (code) => Object.assign(new Error(code), { code })

export const logsOf = (dir) =>
  fs
    .readdirSync(dir)
    .filter((name) => name.endsWith('.log'))
    .sort()
    .map((name) => join(dir, name))

export const drain = (jobs) => jobs.close().then(() => collect(jobs))

/** A channel that keeps in `errors` what goes to `onError`. */
export async function open(dir, options) {
  const errors = []
  const jobs = await diskChannel({ dir, codec, onError: (error) => errors.push(error), ...options })
  onTestFinished(() => jobs.disconnect().catch(() => {}))
  return Object.assign(jobs, { errors })
}

/** Until the test ends, no sync waits for the real disk. It is for folders that are only checked. */
export async function skipRealSyncs() {
  const file = await fs.promises.open(import.meta.filename)
  await file.close()
  const methods = Object.getPrototypeOf(file)
  const { sync, datasync } = methods
  methods.sync = methods.datasync = async () => {}
  onTestFinished(() => void Object.assign(methods, { sync, datasync }))
}

/** Leaves these messages in the folder, ten to a segment. */
export async function store(dir, values) {
  const jobs = await open(dir, { maxBytes: 3300 })
  await jobs.sendMany(values)
  await jobs.disconnect()
  return dir
}

/** Runs code that has `jobs` and `die`, in a process that is killed at its end. */
export function killedAfter(dir, code, options = {}) {
  return script(
    import.meta.dirname,
    `import { diskChannel, jsonCodec } from '@x/channels/disk'
    const jobs = await diskChannel({ ...${JSON.stringify({ dir, ...options })}, codec: jsonCodec() })
    const die = () => process.kill(process.pid, 'SIGKILL')
    ${code}
    die()`,
  )
}
