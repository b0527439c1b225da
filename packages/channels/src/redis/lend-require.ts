// @redis/client is CommonJS. In an ESM bundle, esbuild looks up its Node modules through a global
// `require`, and throws without one. So this lends one, just while that client loads.
const host = globalThis as { require?: unknown }

function requireBuiltin(name: string): unknown {
  const builtin = process.getBuiltinModule(name)
  if (builtin) return builtin
  throw Object.assign(new Error(`Cannot find module '${name}'`), { code: 'MODULE_NOT_FOUND' })
}

host.require ??= requireBuiltin

export function takeRequireBack(): void {
  if (host.require === requireBuiltin) delete host.require
}
