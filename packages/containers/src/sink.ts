import { checkSignal, checkSink, refuse } from '@x/internal'

/** What a snapshot can be written to: a `Sink` of `@x/buffer`, or a conduit. */
export interface SnapshotSink {
  /** Takes some of the bytes, and gives their count. */
  write(from: Uint8Array, options?: { signal?: AbortSignal | undefined }): Promise<number>
}

const MOST_IDLE_WRITES = 100

export async function writeWhole(
  sink: SnapshotSink,
  bytes: Uint8Array,
  options: { signal?: AbortSignal | undefined } | undefined,
): Promise<number> {
  checkSink(sink)
  for (let done = 0, idle = 0; done < bytes.length; ) {
    checkSignal(options?.signal)
    const count = await sink.write(bytes.subarray(done), options)
    if (!Number.isInteger(count) || count < 0 || count > bytes.length - done)
      refuse("The result of the sink's write", 'the count of bytes that it took', count)
    idle = count === 0 ? idle + 1 : 0
    if (idle === MOST_IDLE_WRITES)
      throw new Error(`Cannot save the snapshot: the sink took nothing ${idle} times in a row`)
    done += count
  }
  return bytes.length
}
