// Installs a copy of the repository by its git URL, and uses the logflow that this gives.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import spawn from 'cross-spawn'
import { copyOfRepository, emptyProject, freePort, sh, tempDir } from './workspace.js'

using dir = tempDir()
const checkout = copyOfRepository(join(dir.path, 'checkout'))
const project = emptyProject(join(dir.path, 'project'))
sh(project, ['npm', 'install', `git+${pathToFileURL(checkout)}`])

const logflow = join(project, 'node_modules/.bin/logflow')
writeFileSync(
  join(project, 'log'),
  '::1 - - [01/Jan/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 1\n'.repeat(9000),
)
assert.equal(
  JSON.parse(sh(project, [logflow, 'scan', '--json', '--threads', '2', 'log'])).lines,
  9000,
)
// Getting as far as the address shows that the Redis client is in the bundle, and loads.
const relay = spawn.sync(
  logflow,
  `relay --listen unix:in --out redis://127.0.0.1:${await freePort()}/none --spool spool`.split(
    ' ',
  ),
  { cwd: project, timeout: 30_000 },
)
assert.match(String(relay.stderr), /ECONNREFUSED/)
console.log('An install from git gives a working logflow')
