import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'
import { packages, ROOT, sh } from './workspace.js'

/** A file of the repository, as Markdown. */
export interface Page {
  path: string
  text: string
}

function read(...patterns: string[]): Page[] {
  return sh(ROOT, ['git', 'ls-files', '--cached', '--others', '--exclude-standard', ...patterns])
    .trim()
    .split('\n')
    .filter((path) => existsSync(join(ROOT, path)))
    .map((path) => ({ path, text: readFileSync(join(ROOT, path), 'utf8') }))
}

export const manual = (): Page[] => read('*README.md', '*docs/*.md')

/** The source files that have examples, with the stars of their comments taken out. */
export const docComments = (): Page[] =>
  read('packages/*/src/*.ts')
    .filter(({ text }) => text.includes('@example'))
    .map(({ path, text }) => ({ path, text: text.replace(/^ *\* ?/gm, '') }))

/** Every function, class and constant that users can import needs an example, except the errors. */
export function checkCoverage(): void {
  const files = packages().flatMap(({ entries }) => entries.map(({ types }) => types))
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext })
  const checker = program.getTypeChecker()
  const exported = files.flatMap((file) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file) as ts.SourceFile)
    return checker.getExportsOfModule(module as ts.Symbol)
  })
  const lacking = exported.filter((alias) => {
    const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias
    const isTypeOnly = alias.declarations?.some(ts.isTypeOnlyExportDeclaration)
    if (isTypeOnly || !(symbol.flags & ts.SymbolFlags.Value) || alias.name.endsWith('Error'))
      return false
    return !symbol.getJsDocTags().some(({ name }) => name === 'example')
  })
  assert.deepEqual(
    lacking.map(({ name }) => name),
    [],
    'These exports have no @example',
  )
}
