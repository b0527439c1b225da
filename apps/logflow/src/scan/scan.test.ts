import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { exec, needsTool, outsideData, range, tempDir } from '#test-support'
import { skipIf, skipOnWindows } from '#test-support/systems'

const cli = join(import.meta.dirname, '../../dist/cli.js')
const logflow = (args, options) => exec(process.execPath, [cli, ...args], options)
const entry = (request, rest = '200 10') =>
  `192.0.2.1 - - [01/Jan/2026:00:00:00 +0000] "${request}" ${rest}`
const get = (path, rest) => entry(`GET ${path} HTTP/1.1`, rest)

function file(content, name = 'access.log') {
  const path = join(tempDir(), name)
  writeFileSync(path, content)
  return path
}

async function scanJson(args, options) {
  const { code, stdout, stderr } = await logflow(['scan', '--json', ...args], options)
  expect(code, stderr).toBe(0)
  return [JSON.parse(stdout), stderr]
}

const LOG = `${[
  get('/b?x=1', '200 100 "-" "agent \\"quoted\\""'),
  '2001:db8::1 - john doe [01/Jan/2026:00:00:00 +0000] "POST /é HTTP/2" 404 -',
  '',
  entry('-', '408 0 "-" "-"'),
  get('/say\\"hi\\\\', '200 5 "http://cut.of'),
  entry('GET /b', '301 1'),
  '  \t',
  entry('\\x16\\x03\\x01', '400 2'),
].join('\n')}\n`
const REPORT = {
  lines: 6,
  malformed: 0,
  responseBytes: 108,
  status: { 200: 2, 301: 1, 400: 1, 404: 1, 408: 1 },
  topPaths: [
    { path: '/b', count: 2 },
    { path: '/say\\"hi\\\\', count: 1 },
    { path: '/é', count: 1 },
  ],
}

const real = outsideData('access.log')
test('counts a real log as an independent count does', async () => {
  skipIf(!real, 'it needs the outside data')
  expect(await scanJson([real])).toEqual([
    JSON.parse(readFileSync(outsideData('access.expected.json'))),
    '',
  ])
})

test.each(
  Object.entries({
    'with LF': LOG,
    'with CRLF': LOG.replaceAll('\n', '\r\n'),
    'with CR': LOG.replaceAll('\n', '\r'),
    'with a BOM': `\ufeff${LOG}`,
    'without a final newline': LOG.trimEnd(),
    'as UTF-16': Buffer.from(`\ufeff${LOG}`, 'utf16le'),
    'as gzip, whatever its name': gzipSync(LOG),
  }),
)('a log saved %s gives the same, from a file and from standard input', async (_, content) => {
  expect(
    await Promise.all([scanJson([file(content)]), scanJson(['-'], { input: content })]),
  ).toEqual([
    [REPORT, ''],
    [REPORT, ''],
  ])
})

test('adds up several files, and names the first malformed line in their order', async () => {
  const bad = file(
    [get('/'), '', get('/', '20x 1'), get('/', '200'), get('/', '200 1x'), 'x'.repeat(3e6)].join(
      '\n',
    ),
  )
  const [report, stderr] = await scanJson([
    '--top',
    '1',
    file(LOG),
    bad,
    file('junk\n'),
    file(gzipSync(LOG)),
  ])
  expect(report).toMatchObject({ lines: 18, malformed: 5, topPaths: [{ path: '/b', count: 4 }] })
  expect(stderr).toBe(`logflow: 5 malformed lines. The first is ${bad}:3: ${get('/', '20x 1')}\n`)
})

test('threads give what one thread gives, line numbers included', async () => {
  const big = range(9000).map((i) => (i === 8000 ? 'junk' : get(`/${i % 77}`, `200 ${i}`)))
  const files = [file(big.join('\r\n')), file(gzipSync(LOG)), '-']
  const [one, three] = await Promise.all(
    ['1', '3'].map((threads) => scanJson(['--threads', threads, ...files], { input: LOG })),
  )
  expect(three).toEqual(one)
  expect([one[0].lines, one[1]]).toEqual([9012, expect.stringContaining(':8001: junk')])
})

test('stray bytes are replaced with a warning, and --encoding reads them', async () => {
  const legacy = file(Buffer.from(LOG, 'latin1'))
  const [report, stderr] = await scanJson([legacy])
  expect([report.lines, stderr]).toEqual([6, expect.stringContaining('--encoding')])
  expect(await scanJson(['--encoding', 'windows-1252', legacy])).toEqual([REPORT, ''])
})

test('too many paths make the counts approximate, within the stated bound', async () => {
  const path = file(
    range(130_000)
      .map((i) => get(i % 100 ? `/${i}` : '/popular'))
      .join('\n'),
  )
  const [{ topPaths, approximate }] = await scanJson([path])
  expect([topPaths[0], approximate]).toEqual([
    { path: '/popular', count: 1300 },
    { maxUndercount: 1 },
  ])
  expect((await logflow(['scan', path])).stdout).toContain('each may be up to 1 too low')
})

test('the summary has bars, and no control character of the log', async () => {
  const path = file(
    `${get('/\x1b[2J\u009b\u202e')}\n${get('/a', '404 1990')}\n${get('/a')}\n\x07junk`,
  )
  const { stdout, stderr } = await logflow(['scan', path])
  expect(stdout.split('\n')).toEqual([
    '4 lines, 1 malformed, 2.0 kB sent',
    '',
    'Status',
    '  2   66.7%  ████████████████████  200',
    '  1   33.3%  ██████████            404',
    '',
    'Top paths',
    '  2   66.7%  ████████████████████  /a',
    '  1   33.3%  ██████████            /\\u001b[2J\\u009b\\u202e',
    '',
  ])
  expect(stderr + (await logflow(['scan', '--json', path])).stdout).toMatch(/^[\n -~]+$/)
})

test('a terminal gets colour, unless NO_COLOR is set', async () => {
  skipOnWindows('it has no pty for socat')
  needsTool('socat')
  const onTerminal = (NO_COLOR) =>
    exec('socat', ['-u', `EXEC:${process.execPath} ${cli} scan ${file(LOG)},pty`, '-'], {
      env: { ...process.env, TERM: 'xterm', NO_COLOR },
    })
  const [colour, plain] = await Promise.all([onTerminal(''), onTerminal('1')])
  expect([
    colour.stdout.includes('\x1b[32m'),
    plain.stdout.includes('\x1b[32m'),
    plain.stdout,
  ]).toEqual([true, false, expect.stringContaining('Top paths')])
})

describe('endings', () => {
  test.each([
    ['a missing file', () => join(tempDir(), 'none'), 'no such file or directory'],
    ['a directory', tempDir, 'it is a directory'],
    ['truncated gzip', () => file(gzipSync(LOG).subarray(0, -3)), 'the gzip data is truncated'],
    ['UTF-16 without a BOM', () => file(Buffer.from(LOG, 'utf16le')), 'UTF-16 without a BOM'],
    ['no log', () => file('a,b\n'), 'No line is in common or combined log format'],
  ])('%s is one line with file and cause, and status 1', async (_, make, cause) => {
    const path = make()
    const { code, stdout, stderr } = await logflow(['scan', path])
    expect([code, stdout, stderr.split('\n').length]).toEqual([1, '', 2])
    expect([stderr, stderr]).toEqual([
      expect.stringContaining(path),
      expect.stringContaining(cause),
    ])
  })

  test.each([
    '',
    'scna',
    'scan',
    'scan --nope x',
    'scan --top many x',
    'scan --encoding klingon x',
    'scan - -',
    'scan --top 1 --top 2 x',
    'relay --out x',
  ])('"%s" is bad usage', async (line) => {
    expect(await logflow(line.split(' ').filter(Boolean))).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^logflow: .*--help\n$/),
    })
  })

  test('--help and --version', async () => {
    expect(await Promise.all([logflow(['scan', '--help']), logflow(['--version'])])).toMatchObject([
      { code: 0, stdout: expect.stringContaining('Usage:') },
      { code: 0, stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/) },
    ])
  })

  test('Ctrl-C ends a scan that waits for input', async () => {
    skipOnWindows('it has no FIFOs, and no process can send Ctrl-C to another alone')
    const fifo = join(tempDir(), 'fifo')
    execFileSync('mkfifo', [fifo])
    const child = spawn(process.execPath, [cli, 'scan', fifo, '-'])
    const writer = await open(fifo, 'w')
    child.kill('SIGINT')
    expect([await once(child, 'exit'), child.stderr.read()]).toEqual([[130, null], null])
    await writer.close()
  })

  test('a closed pipe ends it quietly', async () => {
    const child = spawn(process.execPath, [cli, 'scan', '-'])
    child.stdout.destroy()
    child.stdin.end(LOG)
    expect([
      (await child.stderr.toArray()).join(''),
      child.exitCode ?? (await once(child, 'exit'))[0],
    ]).toEqual(['', 0])
  })
})

test('the demo ends by itself', async () => {
  const { code, stdout } = await exec(process.execPath, [join(cli, '../demo.js')])
  expect([code, stdout]).toEqual([0, expect.stringContaining('byte for byte')])
})
