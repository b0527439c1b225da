import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { join } from 'node:path'
import { accessLog, repeated } from '../inputs.js'
import { program, tempDir } from '../system.js'
import { Watched } from './watched.js'

async function sha256(path: string): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of createReadStream(path)) hash.update(chunk)
  return hash.digest('hex')
}

export async function transfer(scale: number): Promise<string> {
  using dir = tempDir()
  const { file, bytes } = await repeated(accessLog(), 1000 * scale)
  const copy = join(dir.path, 'copy')
  using both = new Watched([program('transfer'), file, copy])
  const peak = await both.finish()
  assert.equal(await sha256(copy), await sha256(file))
  assert.ok(peak < 150, `it took ${peak} MB`)
  return `${Math.round(bytes / 1e6)} MB arrived with the same hash; both ends together peaked at ${peak} MB`
}
