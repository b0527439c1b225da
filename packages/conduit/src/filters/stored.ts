// What a conduit holds already, for filters whose output depends on it.
import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import type { Conduit } from '../conduit.js'
import { FileConduit } from '../files/file-conduit.js'
import { MemoryConduit } from '../memory.js'

/** Whether it is a file in append mode, whose content all stems from before it was opened. */
export function appendsToContent(conduit: Conduit | undefined): boolean {
  if (!(conduit instanceof FileConduit) || conduit.seekable || conduit.position > 0) return false
  if (conduit.handle === undefined) return false
  // Plain stats of a pipe would upset the module loader of Node 20.
  const stats = fs.fstatSync(conduit.handle, { bigint: true })
  return stats.isFile() && stats.size > 0n
}

/** Whether its content is known to begin with `bytes`. */
export function beginsWith(conduit: Conduit, bytes: Uint8Array): boolean {
  const head = Buffer.alloc(bytes.length)
  let length = 0
  if (conduit instanceof MemoryConduit) {
    const part = conduit.bytes.subarray(0, head.length)
    head.set(part)
    length = part.length
  } else if (conduit instanceof FileConduit && conduit.readable && conduit.seekable) {
    if (conduit.handle !== undefined) length = fs.readSync(conduit.handle, head, 0, head.length, 0)
  }
  return head.subarray(0, length).equals(bytes)
}
