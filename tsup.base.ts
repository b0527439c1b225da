import type { Options } from 'tsup'

/** The build of a published package: ESM with types and source maps. */
export function library(entry: Options['entry'] = ['src/index.ts']): Options {
  return {
    entry,
    format: 'esm',
    target: 'node20.19',
    dts: true,
    sourcemap: true,
    clean: true,
    removeNodeProtocol: false,
  }
}
