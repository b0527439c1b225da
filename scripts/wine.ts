// Runs Windows' Node under Wine.
import { spawnSync } from 'node:child_process'
import { closeSync, openSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { windowsNode } from './runtimes.js'
import { tempDir } from './workspace.js'

export interface Outcome {
  passed: boolean
  output: string
}

export function hasWine(): boolean {
  return spawnSync('wine', ['--version']).status === 0
}

export function nodeUnderWine(cwd: string, args: string[], settings: NodeJS.ProcessEnv): Outcome {
  const node = windowsNode('20')
  // Wine's folder has a link to the whole file system, which is its drive Z:. Within the
  // repository, every tool that follows links would walk all of that.
  using home = tempDir()
  const env = {
    ...process.env,
    ...settings,
    WINEPREFIX: join(home.path, 'prefix'),
    WINEDEBUG: '-all',
    WINEPATH: `Z:${dirname(node).replaceAll('/', '\\')}`,
  }

  /** Wine cannot give Node a Unix pipe, so the output goes to a file, and there is no input. */
  function wine(...command: string[]): Outcome {
    const log = join(home.path, 'output')
    const fd = openSync(log, 'w')
    const { status } = spawnSync('wine', command, {
      cwd,
      env,
      stdio: ['ignore', fd, fd],
      timeout: 1_200_000,
    })
    closeSync(fd)
    return { passed: status === 0, output: readFileSync(log, 'utf8') }
  }

  try {
    // Node refuses to start on the Windows 7 that Wine is by default.
    const setUp = wine('winecfg', '-v', 'win10')
    if (!setUp.passed) throw new Error(`Cannot set Wine up:\n${setUp.output}`)
    return wine(node, ...args)
  } finally {
    // This ends the processes of this prefix alone, which would keep writing to it.
    for (const flag of ['--kill', '--wait']) spawnSync('wineserver', [flag], { env })
  }
}
