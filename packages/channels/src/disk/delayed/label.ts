// What stands before the message in a record of the delayed log. docs/formats.md describes it.
import { Buffer } from 'node:buffer'

export const LABEL = 32
/** A delayed send takes no id from the ready messages. Its id is this plus its record's number. */
export const FIRST_DELAYED_ID = 10 ** 15
export const NONE = -1

export interface Label {
  readonly due: number
  /** The id that the message had before it came here, or `NONE`. */
  readonly id: number
  /** The number of the record that held the message before, or `NONE`. */
  readonly replaces: number
  readonly attempts: number
}

export function encodeLabel({ due, id, replaces, attempts }: Label): Buffer {
  const bytes = Buffer.allocUnsafe(LABEL)
  bytes.writeDoubleLE(due, 0)
  bytes.writeDoubleLE(id, 8)
  bytes.writeDoubleLE(replaces, 16)
  bytes.writeDoubleLE(attempts, 24)
  return bytes
}

export function labelOf(body: Uint8Array): Label {
  const view = new DataView(body.buffer, body.byteOffset, LABEL)
  return {
    due: view.getFloat64(0, true),
    id: view.getFloat64(8, true),
    replaces: view.getFloat64(16, true),
    attempts: view.getFloat64(24, true),
  }
}
