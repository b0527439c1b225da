import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { root } from './index.ts'

/**
 * Every function, constructor and method in a package's published types that has a parameter
 * `options`, by names such as `retry`, `TaskPool` and `TaskPool.schedule`.
 */
export async function callsWithOptions(packageName) {
  const { default: ts } = await import('typescript')
  const require = createRequire(join(root, 'packages', packageName, 'src'))
  const dist = dirname(require.resolve(`@x/${packageName}`))
  const names = new Set()
  const visit = (node) => {
    if (ts.isParameter(node) && node.name.getText() === 'options')
      names.add(nameOf(ts, node.parent))
    ts.forEachChild(node, visit)
  }
  for (const file of readdirSync(dist).filter((name) => name.endsWith('.d.ts'))) {
    const text = readFileSync(join(dist, file), 'utf8')
    visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true))
  }
  names.delete(undefined)
  return [...names].sort()
}

function nameOf(ts, signature) {
  const member = ts.isFunctionTypeNode(signature) ? signature.parent : signature
  if (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier) return
  if (ts.isFunctionDeclaration(member)) return member.name.text
  const owner = member.parent.name.text
  return ts.isConstructorDeclaration(member) ? owner : `${owner}.${member.name.text}`
}
