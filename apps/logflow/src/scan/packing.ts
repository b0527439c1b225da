// Compressed files, told by their first bytes.
import { Buffer } from 'node:buffer'
import { type Conduit, type Filter, gunzip, unzstd } from '@x/conduit'
import { forShell } from '../system.js'

interface Packing {
  name: string
  /** The first bytes, in hex. */
  signature: RegExp
  /** The command that writes its content to standard output. */
  unpack: string
  filter?: () => Filter
}

const PACKINGS: Packing[] = [
  { name: 'gzip', signature: /^1f8b/, unpack: 'gzip -dc', filter: gunzip },
  { name: 'zstd', signature: /^(28b52ffd|5.2a4d18)/, unpack: 'zstd -dc', filter: unzstd },
  { name: 'xz', signature: /^fd377a585a00/, unpack: 'xz -dc' },
  { name: 'lzma', signature: /^5d0000..0/, unpack: 'xz -dc' },
  { name: 'bzip2', signature: /^425a683[1-9](314159|177245)/, unpack: 'bzip2 -dc' },
  { name: 'zip', signature: /^504b(0304|0506|0708)/, unpack: 'unzip -p' },
  { name: 'lz4', signature: /^04224d18/, unpack: 'lz4 -dc' },
  { name: 'compress', signature: /^1f9d/, unpack: 'gzip -dc' },
  { name: '7z', signature: /^377abcaf271c/, unpack: '7z x -so' },
]

const SIGNATURE_SIZE = 8
/** A rotation that is set up wrongly compresses a file again and again. */
const MOST_LAYERS = 16

export function packingOf(head: Uint8Array): Packing | undefined {
  const hex = Buffer.from(head.subarray(0, SIGNATURE_SIZE)).toString('hex')
  return PACKINGS.find(({ signature }) => signature.test(hex))
}

/**
 * Whether the start of a file, decoded as text, looks compressed. Brotli, for one, has no signature.
 * An error log in another encoding or a wtmp file does not.
 */
export function looksPacked(decoded: string): boolean {
  const text = decoded.replaceAll('\0', '')
  // Nearly half of all random bytes are invalid, and unlike text they include control characters.
  const invalid = text.split('\ufffd').length - 1
  return invalid > text.length / 4 && /\p{Cc}/u.test(text.replaceAll('\t', ''))
}

function filterFor({ filter }: Packing): Filter | undefined {
  try {
    return filter?.()
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_ZSTD_UNAVAILABLE') return undefined
    throw error
  }
}

/** Attaches the filters that expand `input`, or throws with the pipe that would. */
export async function unpack(input: Conduit, file: string): Promise<void> {
  const commands: string[] = []
  for (;;) {
    const packing = packingOf(await input.peek(SIGNATURE_SIZE))
    if (!packing) return
    commands.push(
      commands.length === 0
        ? `${packing.unpack} ${file === '-' ? 'FILE' : forShell(file)}`
        : packing.unpack,
    )
    const filter = commands.length <= MOST_LAYERS && filterFor(packing)
    if (!filter) {
      const why = packing.name === 'zstd' ? ', which needs Node 22.15 or later' : ''
      throw new Error(
        `Cannot scan ${input.name}: it is compressed with ${packing.name}${why}. Run: ${commands.join(' | ')} | logflow scan -`,
      )
    }
    input.attach(filter)
  }
}
