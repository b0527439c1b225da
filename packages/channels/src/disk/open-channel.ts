import { bytesCodec, type MessageCodec } from '@x/containers'
import { checkKeys } from '@x/internal'
import { throwIfCancelled } from '@x/scheduler'
import { DISK } from '../options.js'
import { FolderChannel } from './disk-channel.js'
import { failed } from './errors.js'
import { openFolder } from './folder.js'
import { readSettings } from './settings.js'
import type { DiskChannel, DiskChannelOptions } from './types.js'

/**
 * Opens a durable channel in a folder, for bytes or, with a codec, for values. A call that is
 * already cancelled touches nothing, and an opening that has begun is seen through.
 *
 * @example
 * ```ts
 * import { diskChannel, jsonCodec } from '@x/channels/disk'
 *
 * await using jobs = await diskChannel({ dir: 'jobs', codec: jsonCodec<string>() })
 * await jobs.send('resize')
 * const delivery = await jobs.claim()
 * console.log(delivery.value) // => resize
 * await delivery.ack()
 * ```
 */
export function diskChannel<T>(
  options: DiskChannelOptions & { codec: MessageCodec<T> },
): Promise<DiskChannel<T>>
/** Opens a durable channel of bytes in a folder. */
export function diskChannel(options: DiskChannelOptions): Promise<DiskChannel<Uint8Array>>
export async function diskChannel<T>(
  options: DiskChannelOptions & { codec?: MessageCodec<T> },
): Promise<DiskChannel<T>> {
  checkKeys('diskChannel', options, DISK)
  const settings = readSettings(options)
  throwIfCancelled(options)
  const folder = await openFolder(settings.dir, settings.onError).catch((error: unknown) => {
    throw failed('open', settings.dir, error)
  })
  return new FolderChannel(settings, folder, options.codec ?? (bytesCodec as MessageCodec<T>))
}
