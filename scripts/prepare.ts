// Builds the bundle that `npm install git+…` offers as `logflow`. pnpm runs this too, after each
// install, and has no use for it.
import { join } from 'node:path'
import { ROOT, sh, WITH_PNPM } from './workspace.js'

if (process.env.npm_config_user_agent?.startsWith('npm/')) {
  const pnpm = [...WITH_PNPM, 'pnpm'] as const
  const env = { npm_config_user_agent: 'pnpm' }
  sh(
    ROOT,
    [
      ...pnpm,
      'install',
      '--frozen-lockfile',
      '--prod=false',
      '--filter',
      '.',
      '--filter',
      '@x/logflow...',
    ],
    env,
  )
  sh(ROOT, [...pnpm, '--filter', '@x/logflow^...', 'run', 'build'], env)
  sh(join(ROOT, 'apps/logflow'), [...pnpm, 'run', 'bundle'], env)
}
