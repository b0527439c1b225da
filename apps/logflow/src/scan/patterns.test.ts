import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join, toNamespacedPath } from 'node:path'
import { expect, test } from 'vitest'
import { exec, tempDir } from '#test-support'
import { isWindows, skipIf, skipOnWindows } from '#test-support/systems'

const cli = join(import.meta.dirname, '../../dist/cli.js')
const NAMES = ['a.log', 'B.LOG', 'a.log.1', 'alog', '[a] (1).txt', 'one/x.log', 'two.log/x.log']

/** Each file has one request, for its own name. */
function logs(names) {
  const dir = tempDir()
  for (const name of names) {
    const request = `"GET /${encodeURI(name)} HTTP/1.1" 200 1`
    mkdirSync(dirname(join(dir, name)), { recursive: true })
    writeFileSync(join(dir, name), `192.0.2.1 - - [01/Jan/2026:00:00:00 +0000] ${request}\n`)
  }
  return dir
}

/** The names of the files that were read, or the error. */
async function scanned(cwd, pattern) {
  const args = [cli, 'scan', '--json', pattern]
  const { code, stdout, stderr } = await exec(process.execPath, args, { cwd })
  if (code !== 0) return `${code} ${stderr}`
  return JSON.parse(stdout)
    .topPaths.map(({ path }) => decodeURI(path.slice(1)))
    .sort()
}

test.each([
  ['*.log', ['B.LOG', 'a.log']],
  ['.\\a.log.?', ['a.log.1']],
  ['[a] (*', ['[a] (1).txt']],
  ['*.*', ['B.LOG', '[a] (1).txt', 'a.log', 'a.log.1', 'alog']],
  ['*\\x.log', ['one/x.log', 'two.log/x.log']],
  ['DIR/o*/*', ['one/x.log']],
  ['LONG\\one\\*.log', ['one/x.log']],
  ['LONG\\a.log', ['a.log']],
  ['none\\*.log', '1 logflow: Cannot scan none\\*.log: no file matches it\n'],
  ['**\\*.log', expect.stringMatching(/^1 .*\*\* is not supported/)],
])('on Windows, %s is expanded', async (pattern, expected) => {
  skipIf(!isWindows, 'the shell expands patterns here')
  const dir = logs(NAMES)
  const path = pattern.replace(/DIR|LONG/, (key) => (key === 'DIR' ? dir : toNamespacedPath(dir)))
  expect(await scanned(dir, path)).toEqual(expected)
})

test('elsewhere a star is part of the name', async () => {
  skipOnWindows('no name can hold a star')
  expect(await scanned(logs(['*.log', 'a.log']), '*.log')).toEqual(['*.log'])
})
