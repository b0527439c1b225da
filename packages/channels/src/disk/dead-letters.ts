import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import { basename, join } from 'node:path'
import { crc32 } from 'node:zlib'
import type { DeadLetter } from '../durable/types.js'
import { ifMissing, makeFolder, writeWhole } from './files.js'
import { unwrap, wrap } from './format.js'
import { hexId } from './segment.js'

const FOLDER = 'dead'
const NAME = /^[0-9a-f]{16}-[0-9a-f]+\.letter$/

/** Resolves once the letter is on the disk. Storing the same one again changes nothing. */
export async function storeLetter(
  dir: string,
  id: number,
  reason: string,
  bytes: Uint8Array,
): Promise<void> {
  const content = Buffer.concat([Buffer.from(`${JSON.stringify(reason)}\n`), bytes])
  await makeFolder(join(dir, FOLDER))
  const name = `${hexId(id)}-${crc32(content).toString(16)}.letter`
  await writeWhole(join(dir, FOLDER, name), wrap(content))
}

/** A letter, and whether its bytes are a message as it was sent. */
export type Letter = DeadLetter & { readonly isWhole: boolean }

/** How the reason of a letter begins that holds damaged records. */
export const unreadable = (fromId: number, toId: number): string =>
  `${toId - fromId === 1 ? `Message ${fromId}` : `Messages ${fromId} to ${toId - 1}`} cannot be read`
const UNREADABLE = /^Messages? [\d to]+ cannot be read/

const idOf = (path: string): string => String(Number.parseInt(basename(path), 16))

/** The files of the letters with these ids, or of all. Oldest first. */
async function letterFiles(dir: string, ids?: readonly string[]): Promise<string[]> {
  const names = (await fs.promises.readdir(join(dir, FOLDER)).catch(ifMissing)) ?? []
  const sought = ids && new Set(ids)
  return names
    .filter((name) => NAME.test(name) && (!sought || sought.has(idOf(name))))
    .sort()
    .map((name) => join(dir, FOLDER, name))
}

/** Gives nothing if the file has gone. */
export async function readLetter(path: string): Promise<Letter | undefined> {
  const file = await fs.promises.readFile(path).catch(ifMissing)
  if (!file) return undefined
  const [id, content] = [idOf(path), unwrap(path, file)]
  if (!content)
    return {
      id,
      reason: `Its file ${path} is damaged`,
      bytes: new Uint8Array(file),
      isWhole: false,
    }
  const split = content.indexOf('\n')
  const reason: string = JSON.parse(content.toString('utf8', 0, split))
  const bytes = new Uint8Array(content.subarray(split + 1))
  return { id, reason, bytes, isWhole: !UNREADABLE.test(reason) }
}

export async function listLetters(dir: string, max: number): Promise<DeadLetter[]> {
  const letters: DeadLetter[] = []
  for (const path of (await letterFiles(dir)).slice(0, max)) {
    const letter = await readLetter(path)
    if (letter) letters.push({ id: letter.id, reason: letter.reason, bytes: letter.bytes })
  }
  return letters
}

/**
 * Deletes the letters with these ids, each after `rescue` has dealt with it, and gives their number.
 * A crash in between leaves the letter, so that nothing is lost.
 */
export async function takeOutLetters(
  dir: string,
  ids: readonly string[],
  rescue: (path: string) => unknown,
): Promise<number> {
  const paths = await letterFiles(dir, ids)
  for (const path of paths) {
    await rescue(path)
    await fs.promises.unlink(path).catch(ifMissing)
  }
  return paths.length
}
