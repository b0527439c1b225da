import { join } from 'node:path'
import { cachedTool } from './workspace.js'

export type Command = [file: string, ...args: string[]]

/** The start of a command that runs a file on `bun`, `deno` or `nodeMAJOR`, from the npm registry. */
export function runtime(name: string): Command {
  const tool = (version: string): string => join(cachedTool(name, version), '../.bin', name)
  if (name === 'bun') return [tool('1'), '--bun']
  if (name === 'deno') return [tool('2'), 'run', '--allow-all', '--no-lock']
  const major = /^node(\d+)$/.exec(name)?.[1]
  if (!major) throw new Error(`A runtime must be bun, deno or nodeMAJOR, got "${name}"`)
  return [join(cachedTool(`node-${process.platform}-${process.arch}`, major), 'bin/node')]
}
