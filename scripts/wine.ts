// Runs Windows' Node under Wine.
import { spawnSync } from 'node:child_process'
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { windowsNode } from './runtimes.js'
import { ROOT, tempDir } from './workspace.js'

/** Wine's own `C:` drive and settings, apart from those of the user. */
const PREFIX = join(ROOT, '.cache', 'wine-prefix')

export interface Outcome {
  passed: boolean
  output: string
}

export function hasWine(): boolean {
  return spawnSync('wine', ['--version']).status === 0
}

/** Wine cannot give Node a Unix pipe, so the output goes to a file, and there is no input. */
function wine(cwd: string, args: string[], env: NodeJS.ProcessEnv = {}): Outcome {
  using dir = tempDir()
  const log = join(dir.path, 'output')
  const fd = openSync(log, 'a')
  const { status } = spawnSync('wine', args, {
    cwd,
    env: { ...process.env, WINEPREFIX: PREFIX, WINEDEBUG: '-all', ...env },
    stdio: ['ignore', fd, fd],
    timeout: 1_200_000,
  })
  closeSync(fd)
  return { passed: status === 0, output: readFileSync(log, 'utf8') }
}

/** Node refuses to start on the Windows 7 that Wine is by default. */
function setUpOnce(): void {
  const mark = join(PREFIX, 'is-windows-10')
  if (existsSync(mark)) return
  const { passed, output } = wine(ROOT, ['winecfg', '-v', 'win10'])
  if (!passed) throw new Error(`Cannot set Wine up:\n${output}`)
  writeFileSync(mark, '')
}

export function nodeUnderWine(cwd: string, args: string[], env: NodeJS.ProcessEnv = {}): Outcome {
  const node = windowsNode('20')
  setUpOnce()
  // Wine shows the whole file system as the drive Z:.
  const WINEPATH = `Z:${dirname(node).replaceAll('/', '\\')}`
  return wine(cwd, [node, ...args], { WINEPATH, ...env })
}
