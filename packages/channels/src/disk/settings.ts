import { resolve } from 'node:path'
import { inspect } from 'node:util'
import { checkCount, warnOfFailure } from '@x/internal'
import type { DiskChannelError } from './errors.js'
import type { DiskChannelOptions } from './types.js'

/** The part of `maxBytes` that is set aside for the two state files. */
const FOR_STATE = { least: 128, most: 65_536, share: 1 / 16 }

export interface Settings {
  readonly dir: string
  /** What its waits call it. */
  readonly label: string
  readonly maxBytes: number
  /** The bytes that the segments may take. */
  readonly budget: number
  readonly maxDeliveries: number
  readonly sync: boolean
  /** Never throws. */
  readonly onError: (error: DiskChannelError) => void
}

export function readSettings(options: DiskChannelOptions): Settings {
  const { dir, sync = true, onError = warnOfFailure } = options ?? {}
  const refuse = (rule: string, value: unknown): never => {
    throw new TypeError(`${rule}, got ${inspect(value)}`)
  }
  if (typeof dir !== 'string' || dir === '') refuse('dir must be the path of a folder', dir)
  if (typeof sync !== 'boolean') refuse('sync must be true or false', sync)
  if (typeof onError !== 'function') refuse('onError must be a function', onError)
  const { least, most, share } = FOR_STATE
  const maxBytes = checkCount('maxBytes', options.maxBytes ?? 2 ** 30, 160)
  return {
    dir: resolve(dir),
    label: options.name === undefined ? 'a disk channel' : `disk channel "${options.name}"`,
    maxBytes,
    budget: maxBytes - Math.min(Math.max(Math.floor(maxBytes * share), least), most),
    maxDeliveries: checkCount('maxDeliveries', options.maxDeliveries ?? 5, 1),
    sync,
    onError(error) {
      try {
        onError(error)
      } catch (thrown) {
        warnOfFailure(thrown)
      }
    },
  }
}
