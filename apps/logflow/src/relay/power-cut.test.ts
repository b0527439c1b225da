import fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { range, tempDir } from '#test-support'
import { skipUnlessLinux } from '#test-support/systems'
import { read, start } from './relay.fixture.mjs'

const preload = ['--require', join(import.meta.dirname, 'synced-copy.fixture.cjs')]
const lines = `${range(1000).join('\n')}\n`

/** Takes from `name` and all below it whatever was not synced. */
function cutPower(dir, name, parent = dir) {
  const synced = (path) => {
    const copy = join(dir, 'synced', `${fs.statSync(path).ino}`)
    return fs.existsSync(copy) ? fs.readFileSync(copy) : ''
  }
  const path = join(parent, name)
  const stats = fs.statSync(path)
  const names = new Map(JSON.parse(String(synced(parent)) || '[]'))
  if (names.get(name) !== stats.ino) fs.rmSync(path, { recursive: true })
  else if (stats.isFile()) fs.writeFileSync(path, synced(path))
  else if (stats.isDirectory()) for (const child of fs.readdirSync(path)) cutPower(dir, child, path)
}

async function outputAfterCut(flags, moment, lost) {
  const dir = tempDir()
  const first = await start(dir, flags, preload)
  if (moment === 'received') await first.command('pause')
  await first.send(lines)
  await first.reaches(moment, 1000)
  await first.stop('SIGKILL')
  for (const name of lost) cutPower(dir, name)
  const second = await start(dir, flags)
  await second.reaches('written', (await second.stats()).restored)
  return [...new Set(read(dir).split('\n'))].join('\n')
}

test.each([
  ['received', ['spool', 'out']],
  ['written', ['out']],
])('a line that is %s outlasts a power cut of %s with --sync alone', async (moment, lost) => {
  skipUnlessLinux('the stand-in for the disk reads /proc')
  expect(await outputAfterCut({ sync: true }, moment, lost)).toBe(lines)
  expect(await outputAfterCut({}, moment, lost)).toBe('')
})
