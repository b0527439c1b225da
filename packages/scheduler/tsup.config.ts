import { buildSync } from 'esbuild'
import { library } from '../../tsup.base.js'

// A pool thread's program travels as text, so that no bundler has a second file to find.
const [threadProgram] = buildSync({
  entryPoints: ['src/threads/worker.ts'],
  bundle: true,
  write: false,
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  minifyWhitespace: true,
  lineLimit: 100,
}).outputFiles

export default {
  ...library(
    { index: 'src/index.ts', testing: 'src/testing/index.ts', trace: 'src/trace/index.ts' },
    { 'thread-worker': 'src/threads/placeholder.ts' },
  ),
  define: { THREAD_PROGRAM: JSON.stringify(threadProgram?.text) },
}
