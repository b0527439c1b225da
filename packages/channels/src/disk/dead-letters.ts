import { Buffer } from 'node:buffer'
import fs from 'node:fs'
import { join } from 'node:path'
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

export async function listLetters(dir: string, max: number): Promise<DeadLetter[]> {
  const names = (await fs.promises.readdir(join(dir, FOLDER)).catch(ifMissing)) ?? []
  const oldest = names.filter((name) => NAME.test(name)).sort()
  const letters: DeadLetter[] = []
  for (const name of oldest.slice(0, max)) {
    const [path, id] = [join(dir, FOLDER, name), String(Number.parseInt(name, 16))]
    const file = await fs.promises.readFile(path).catch(ifMissing)
    if (!file) continue
    const content = unwrap(path, file)
    const split = content?.indexOf('\n') ?? 0
    letters.push(
      content
        ? {
            id,
            reason: JSON.parse(content.toString('utf8', 0, split)),
            bytes: new Uint8Array(content.subarray(split + 1)),
          }
        : { id, reason: `Its file ${path} is damaged`, bytes: new Uint8Array(file) },
    )
  }
  return letters
}
