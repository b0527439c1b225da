import { Buffer } from 'node:buffer'
import { basename, join } from 'node:path'
import { crc32 } from 'node:zlib'
import type { DeadLetter } from '../durable/types.js'
import { makeFolder, namesIn, readWhole, writeWhole } from './files.js'
import { unwrap, wrap } from './format.js'
import type { Home } from './home.js'
import { hexId } from './segment.js'

/** The subfolder. */
export const LETTERS = 'dead'
const NAME = /^[0-9a-f]{16}-[0-9a-f]+\.letter$/

/** Resolves once the letter is on the disk. Storing the same one again changes nothing. */
export async function storeLetter(
  home: Home,
  id: number,
  reason: string,
  bytes: Uint8Array,
): Promise<void> {
  const content = Buffer.concat([Buffer.from(`${JSON.stringify(reason)}\n`), bytes])
  const folder = join(home.dir, LETTERS)
  const name = `${hexId(id)}-${crc32(content).toString(16)}.letter`
  await home.change(async () => {
    await makeFolder(folder)
    await writeWhole(join(folder, name), wrap(content))
  })
}

/** How the reason of a letter begins that holds damaged records. No other reason may begin so. */
export const unreadable = (fromId: number, toId: number): string =>
  `${toId - fromId === 1 ? `Message ${fromId}` : `Messages ${fromId} to ${toId - 1}`} cannot be read`
const UNREADABLE = /^Messages? [\d to]+ cannot be read/

export const idOf = (path: string): string => String(Number.parseInt(basename(path), 16))

/** The files of the letters with these ids, or of all. Oldest first. */
export async function letterFiles(home: Home, ids?: ReadonlySet<string>): Promise<string[]> {
  const folder = join(home.dir, LETTERS)
  await home.check()
  const names = (await namesIn(folder).catch(home.ifGone(folder))) ?? []
  return names
    .filter((name) => NAME.test(name) && (!ids || ids.has(idOf(name))))
    .sort()
    .map((name) => join(folder, name))
}

/** Gives nothing if the file has gone. */
export async function readLetter(home: Home, path: string): Promise<DeadLetter | undefined> {
  const file = await readWhole(path).catch(home.ifGone(path))
  if (!file) return undefined
  const [id, content] = [idOf(path), unwrap(path, file)]
  if (!content) {
    return { id, reason: `Its file ${path} is damaged`, bytes: new Uint8Array(file), damaged: true }
  }
  const split = content.indexOf('\n')
  const reason: string = JSON.parse(content.toString('utf8', 0, split))
  const bytes = new Uint8Array(content.subarray(split + 1))
  return UNREADABLE.test(reason) ? { id, reason, bytes, damaged: true } : { id, reason, bytes }
}
