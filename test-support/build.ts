// Tests import the built packages. So this builds what has changed before each run, in watch mode too.
import { ROOT, sh, WITH_PNPM } from '../scripts/workspace.js'

function build() {
  sh(ROOT, [...WITH_PNPM, 'pnpm', 'exec', 'turbo', 'run', 'build', '--output-logs=errors-only'])
}

export default function setup(project) {
  // CI has just built, and also runs the tests on runtimes that cannot.
  if (process.env.CI) return
  build()
  project.onTestsRerun(build)
}
