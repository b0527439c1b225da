import type { Options } from 'tsup'

const TOP_LEVEL_CLASS = /^var (\w+) = class(?: _\1)?( extends \w+)? \{$.*?^\};$/gms

/**
 * Bundlers keep an unused class if a method has a computed name such as `[inspect.custom]`, for
 * fear of side effects. This marks those classes as pure, without moving any line of the source map.
 */
function markPure(code: string): string {
  return code.replace(TOP_LEVEL_CLASS, (whole, name: string) => {
    if (!/^ {2}\[inspect\d*\.custom\]/m.test(whole)) return whole
    const body = whole.slice(`var ${name} = `.length, -1)
    const named = body.startsWith(`class _${name}`) ? body : body.replace('class', `class ${name}`)
    return `var ${name} = /* @__PURE__ */ (() => ${named})();`
  })
}

/** Node 20 adds these to its main context alone, so a sandbox such as that of Jest 29 lacks them. */
const DISPOSE_SYMBOLS =
  'Symbol.dispose ??= Symbol.for("nodejs.dispose"); Symbol.asyncDispose ??= Symbol.for("nodejs.asyncDispose");'

/** So the types work in a project that lists neither of these in its tsconfig. */
const TYPE_NEEDS = '/// <reference types="node" />\n/// <reference lib="esnext.disposable" />'

/**
 * The build of a published package: ESM with types and source maps. Each of `parts` gets files of
 * its own, which a bundler can leave out whole, or which must run before the others.
 */
export function library(
  entry: Record<string, string> = { index: 'src/index.ts' },
  parts: Record<string, string> = {},
): Options {
  return {
    entry: { ...entry, ...parts },
    format: 'esm',
    target: 'node20.19',
    dts: { entry, banner: TYPE_NEEDS },
    banner: { js: DISPOSE_SYMBOLS },
    sourcemap: true,
    clean: true,
    removeNodeProtocol: false,
    plugins: [
      {
        name: 'mark-pure',
        renderChunk: (code, { path }) => (path.endsWith('.js') ? { code: markPure(code) } : null),
      },
    ],
  }
}
