import app from './tsup.config.js'

// logflow with every dependency inside, for an install from git.
export default {
  ...app,
  outDir: 'bundle',
  noExternal: [/^@(x|redis)\//],
  sourcemap: false,
  // The Redis client is CommonJS.
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
}
