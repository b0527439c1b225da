// Type-checks and runs every `ts` example of the manual and the doc comments, and checks the links.
// An argument names another runtime to run them on.
// - `// => text` at the end of a line is a line that the example must print, in that order.
// - `REDIS_URL` and `DATABASE_URL` lead to a Redis and a PostgreSQL server of this run's own.
// - A first line `// name.ts` makes the block a module that the page's other examples can import.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { launchPostgres } from '../test-support/postgres-process.js'
import { checkCoverage, docComments, manual } from './examples.js'
import { runtime } from './runtimes.js'
import { type Command, freePort, ROOT, sh, tempDir } from './workspace.js'

interface Example {
  place: string
  file: string
  prints: string[]
}

const EXAMPLE_MS = 30_000
// Within bench/, every package and every peer can be imported.
const WORK = join(ROOT, 'bench/.cache/examples')

/** Libraries that the examples take from tests/. */
const BORROWED = [
  'fastify',
  'pg',
  '@types/pg',
  '@opentelemetry/api',
  '@opentelemetry/sdk-trace-base',
]

function checkLinks(page: string, text: string): void {
  for (const [, target = ''] of text
    .replace(/```.*?```|`[^`\n]*`/gs, '')
    .matchAll(/\]\((?!https?:|#)([^)#]+)/g)) {
    assert.ok(
      existsSync(join(ROOT, dirname(page), target)),
      `${page} links to ${target}, which is missing`,
    )
  }
}

function extract(page: string, text: string): Example[] {
  const dir = join(WORK, page.replaceAll('/', '-'))
  mkdirSync(dir, { recursive: true })
  return [...text.matchAll(/^```(ts|js|typescript|javascript)\n(.*?)^```/gms)].flatMap(
    ({ 1: language, 2: code = '', index }) => {
      const line = text.slice(0, index).split('\n').length
      assert.equal(language, 'ts', `${page}:${line} must be a ts block, to be checked`)
      const module = /^\/\/ ([\w-]+)\.ts\n/.exec(code)?.[1]
      const file = join(dir, module ?? `line-${line}`)
      writeFileSync(`${file}.ts`, code)
      const prints = [...code.matchAll(/\/\/ => (.*)$/gm)].map(([, printed = '']) => printed)
      return module ? [] : [{ place: `${page}:${line}`, file: `${file}.js`, prints }]
    },
  )
}

rmSync(WORK, { recursive: true, force: true })
for (const name of BORROWED) {
  const link = join(WORK, 'node_modules', name)
  mkdirSync(dirname(link), { recursive: true })
  symlinkSync(join(ROOT, 'tests/node_modules', name), link, 'junction')
}
checkCoverage()
for (const { path, text } of manual()) checkLinks(path, text)
const pages = [...manual(), ...docComments()]
const examples = pages.flatMap(({ path, text }) => extract(path, text))
const compilerOptions = {
  noEmit: false,
  noEmitOnError: true,
  noUnusedLocals: false,
  noUnusedParameters: false,
}
writeFileSync(
  join(WORK, 'tsconfig.json'),
  JSON.stringify({ extends: join(ROOT, 'tsconfig.base.json'), compilerOptions, include: ['.'] }),
)
sh(WORK, [join(ROOT, 'node_modules/.bin/tsc')])

using data = tempDir()
const port = await freePort()
const redis = spawn('redis-server', [
  '--bind',
  '127.0.0.1',
  '--port',
  `${port}`,
  '--dir',
  data.path,
  '--save',
  '',
])
using _ = { [Symbol.dispose]: () => void redis.kill() }
await new Promise((resolve, reject) => {
  redis
    .on('error', reject)
    .on('exit', reject)
    .stdout.on('data', (log) => /Ready to accept/.test(log) && resolve(0))
})

const postgres = await launchPostgres()
await using _postgres = { [Symbol.asyncDispose]: postgres.remove }

const command: Command = process.argv[2] ? runtime(process.argv[2]) : [process.execPath]
/** Each runtime lays out objects in its own way. */
const plain = (lines: string[]): string[] =>
  process.argv[2] ? [lines.join('').replace(/[\s'",\\]/g, '')] : lines
const failures: string[] = []
for (const { place, file, prints } of examples) {
  using cwd = tempDir()
  const env = { REDIS_URL: `redis://127.0.0.1:${port}`, DATABASE_URL: postgres.url, NO_COLOR: '1' }
  try {
    const printed = sh(cwd.path, [...command, file], env, EXAMPLE_MS)
    assert.deepEqual(plain(printed.split('\n').slice(0, -1)), plain(prints))
  } catch (error) {
    failures.push(`${place}: ${(error as Error).message}`)
  }
}
if (failures.length > 0) throw new Error(failures.join('\n\n'))
console.log(
  `${examples.length} examples in ${pages.length} files compile, run and print what they say.`,
)
