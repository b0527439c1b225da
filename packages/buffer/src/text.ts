// Text in a ByteBuffer, which is always UTF-8.
import { Buffer } from 'node:buffer'
import { isFromForEach, warnOfIgnored } from '@x/internal'

export function textOf({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString()
}

function isUtf8(encoding: unknown): boolean {
  return typeof encoding === 'string' && /^utf-?8$/i.test(encoding)
}

/** For a call that was given an encoding, as the methods of Node's `Buffer` take one. */
export function warnOfEncoding(method: string, encoding: unknown): void {
  if (isUtf8(encoding)) return
  warnOfIgnored(`ByteBuffer.${method}`, 'Its text is UTF-8. For another encoding, use a Buffer.')
}

/** For an `append` that was given an encoding, or several pieces. */
export function warnOfMoreData(data: unknown, second: unknown, third: unknown): void {
  if (isUtf8(second) || isFromForEach(data, second, third)) return
  warnOfIgnored('ByteBuffer.append', 'It takes one piece of data, and writes text as UTF-8.')
}
