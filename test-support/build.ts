// Tests import the built packages. So this builds what has changed before each run, in watch mode too.
import { execFileSync } from 'node:child_process'
import { ROOT, WITH_PNPM } from '../scripts/workspace.js'

function build() {
  const [npx, ...args] = [...WITH_PNPM, 'pnpm', 'exec', 'turbo', 'run', 'build']
  try {
    execFileSync(npx, [...args, '--output-logs=errors-only'], { cwd: ROOT, stdio: 'pipe' })
  } catch (error) {
    throw new Error(`The build failed:\n${error.stdout}${error.stderr}`)
  }
}

export default function setup(project) {
  // CI has just built, and also runs the tests on runtimes that cannot.
  if (process.env.CI) return
  build()
  project.onTestsRerun(build)
}
