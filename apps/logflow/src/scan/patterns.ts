// Expands `*` and `?` in the paths of Windows, where the shell does not, and no name can hold them.
import { readdir, stat } from 'node:fs/promises'
import { join, parse } from 'node:path'

const WILDCARD = /[*?]/

/** As in `dir`, case is ignored, and `*.*` also takes a name without a dot. */
function matcherOf(pattern: string): RegExp {
  const source = (pattern === '*.*' ? '*' : pattern)
    .replace(/[.+^${}()|[\]]/g, '\\$&')
    .replaceAll('?', '.')
    .replace(/\*+/g, '.*')
  return new RegExp(`^${source}$`, 'isu')
}

/** A folder that cannot be read is an error, or its logs would be left out in silence. */
function ifAbsent(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw error
  return undefined
}

async function filesBelow(path: string, [step, ...rest]: string[]): Promise<string[]> {
  if (step === undefined) {
    // What else is wrong with a file is left for opening it to say.
    const isFile = await stat(path).then(
      (stats) => !stats.isDirectory(),
      ({ code }: NodeJS.ErrnoException) => code !== 'ENOENT' && code !== 'ENOTDIR',
    )
    return isFile ? [path] : []
  }
  if (!WILDCARD.test(step)) return await filesBelow(below(path, step), rest)
  const matcher = matcherOf(step)
  const names = (await readdir(path || '.').catch(ifAbsent)) ?? []
  const files: string[][] = []
  for (const name of names.filter((one) => matcher.test(one)).sort()) {
    files.push(await filesBelow(below(path, name), rest))
  }
  return files.flat()
}

/** `C:` is the current folder of that drive, and `join` would make it the top one. */
function below(path: string, name: string): string {
  if (/^[a-z]:$/i.test(path)) return path + name
  // A file that is named - must not pass for standard input.
  return path === '' && name === '-' ? '.\\-' : join(path, name)
}

async function expand(pattern: string): Promise<string[]> {
  // The root may hold a question mark of its own, as \\?\C:\ does.
  const { root } = parse(pattern)
  const rest = pattern.slice(root.length)
  if (!WILDCARD.test(rest)) return [pattern]
  const steps = rest.split(/[\\/]+/)
  if (steps.includes('**')) {
    throw new Error(
      `Cannot scan ${pattern}: ** is not supported. Write * for each level of folders`,
    )
  }
  const files = await filesBelow(root, steps)
  if (files.length === 0) throw new Error(`Cannot scan ${pattern}: no file matches it`)
  return files
}

/** Puts the files that each pattern matches in its place, in the order of their names. */
export async function expandPatterns(patterns: string[]): Promise<string[]> {
  return (await Promise.all(patterns.map(expand))).flat()
}
