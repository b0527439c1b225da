import ts from 'typescript'
import { packages } from '../../scripts/workspace.js'

/**
 * Every function, constructor and method in the published types that has a parameter `options`, by
 * names such as `retry`, `TaskPool` and `TaskPool.schedule`.
 */
export function callsWithOptions() {
  const files = packages().flatMap(({ entries }) => entries.map(({ types }) => types))
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] })
  const names = new Set()
  const visit = (node) => {
    if (ts.isParameter(node) && node.name.getText() === 'options') names.add(nameOf(node.parent))
    ts.forEachChild(node, visit)
  }
  program.getTypeChecker()
  for (const file of program.getSourceFiles()) {
    if (/\/packages\/[^/]+\/dist\//.test(file.fileName)) visit(file)
  }
  names.delete(undefined)
  return [...names].sort()
}

function nameOf(signature) {
  const member = ts.isFunctionTypeNode(signature) ? signature.parent : signature
  if (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier) return
  if (ts.isFunctionDeclaration(member)) return member.name.text
  const owner = member.parent.name.text
  return ts.isConstructorDeclaration(member) ? owner : `${owner}.${member.name.text}`
}
