import { Buffer } from 'node:buffer'
import { checkBytes } from '@x/internal'

export function toBytes(data: Uint8Array | string): Uint8Array {
  return typeof data === 'string'
    ? Buffer.from(data)
    : checkBytes('The data, if not a string,', data)
}
