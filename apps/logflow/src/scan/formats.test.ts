import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import zlib, { brotliCompressSync, gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { exec, range, tempDir } from '#test-support'

const cli = join(import.meta.dirname, '../../dist/cli.js')

async function scan(contents, ...flags) {
  const dir = tempDir()
  const files = [contents]
    .flat()
    .map((content, i) => writeFileSync(join(dir, `${i}.log`), content) ?? `${i}.log`)
  const { code, stdout, stderr } = await exec(
    process.execPath,
    [cli, 'scan', '--json', ...flags, ...files],
    { cwd: dir },
  )
  return { code, stderr, report: stdout && JSON.parse(stdout) }
}

const common = (request, rest = '200 100') =>
  `192.0.2.1 - - [02/Mar/2024:10:00:00 +0000] "${request}" ${rest}\n`
const json = (...entries) => entries.map((entry) => `${JSON.stringify(entry)}\n`).join('')
const docker = (...outputs) => json(...outputs.map((log) => ({ log, stream: 'stdout' })))
const envoy = (path, rest) =>
  `[2024-03-02T10:00:00.000Z] "GET ${path} HTTP/1.1" ${rest} "-" "curl" "id" "host" "-"\n`

const COMMON = common('GET /a?x=1 HTTP/1.1') + common('GET /a HTTP/1.1', '0 20')
const long = common(`GET /a?${'x'.repeat(20_000)} HTTP/1.1`)
const NGINX = json(
  { request: 'GET /a?x=1 HTTP/1.1', status: '200', body_bytes_sent: '100', bytes_sent: '999' },
  { request_uri: '/a', status: 0, bytes_sent: 20 },
)
const REPORT = {
  lines: 2,
  malformed: 0,
  responseBytes: 120,
  status: { 0: 1, 200: 1 },
  topPaths: [{ path: '/a', count: 2 }],
}

test.each(
  Object.entries({
    common: COMMON,
    'common, in colour': `\x1b[32m${common('\x1b[1mGET /a HTTP/1.1\x1b[0m', '\x1b[32m200\x1b[0m 100')}${common('GET /a\x1b[0m HTTP/1.1', '0 20\x1b[0m')}`,
    'common, after a NUL': COMMON.replace('\n', '\n\0'),
    Envoy: envoy('/a', '200 - 7 100 3 2') + envoy('/a', '0 DC,UF 7 20 3 -'),
    Istio:
      envoy('/a', '200 - via_upstream - "-" 7 100 3 2') +
      envoy('/a', '0 DC remote_reset - "-" 7 20 3 -'),
    'Istio, with one quoted field':
      envoy('/a', '200 - "-" 7 100 3 2') + envoy('/a', '0 DC "-" 7 20 3 -'),
    'Istio, with two quoted fields':
      envoy('/a', '200 - "-" "-" 7 100 3 2') + envoy('/a', '0 UF,URX "-" "TLS error: 1" 7 20 3 -'),
    'Istio, with a prefix or a local time':
      `2024-03-02T10:00:00Z stdout F ${envoy('/a', '200 - "-" "-" 7 100 3 2')}` +
      envoy('/a', '0 - "-" "-" 7 20 3 -').replace('Z', '+0800'),
    nginx: NGINX,
    'nginx, without escape=json': NGINX.replace('x=1', 'x=\\x22\\\\x'),
    Caddy: json(
      ...[
        [200, 100],
        [0, 20],
      ].map(([status, size]) => ({ request: { uri: '/a?x' }, bytes_read: 7, size, status })),
    ),
    Traefik: json(
      ...[
        [200, 100],
        [0, 20],
      ].map(([DownstreamStatus, DownstreamContentSize]) => ({
        RequestPath: '/a',
        OriginStatus: 500,
        DownstreamStatus,
        DownstreamContentSize,
      })),
    ),
    'Docker, with a line in two entries': docker(
      long.slice(0, 16_384),
      long.slice(16_384),
      common('GET /a HTTP/2.0', '0 20'),
    ),
    'Docker around JSON': docker(...NGINX.split(/(?<=\n)/)),
    'IIS, with fields that change':
      '#Software: IIS\r\n#Fields: cs-uri-stem sc-status sc-bytes cs(User-Agent)\r\n/a 200 100 "an agent"\r\n#Fields: sc-bytes date sc-status cs-uri\r\n20 2024-03-02 0 /a?x\r\n',
    CloudFront:
      '#Version: 1.0\n#Fields: x-edge-location sc-bytes cs-uri-stem sc-status note\nAMS\t100\t/a\t200\ttwo words\nAMS\t20\t/a\t0\t\n',
    'gzip twice': gzipSync(gzipSync(COMMON)),
  }),
)('%s gives the same report', async (_, content) => {
  expect(await scan(content)).toEqual({ code: 0, stderr: '', report: REPORT })
})

test('the path is the target alone, and a status of "-" is a request', async () => {
  const requests = [
    'GET  /a  HTTP/1.1 ',
    'PLAY rtsp://cam:554/a RTSP/1.0',
    'GET http://host/a?x HTTP/1.1',
    'GET /a h2',
    'GET /a',
    'GET https://host HTTP/1.1',
    'GET /b c HTTP/1.1',
    'CONNECT host:443 HTTP/1.1',
    '- - -',
    'GET  HTTP/1.1',
  ]
  const { report } = await scan(requests.map((request) => common(request, '- - "-" "-"')).join(''))
  expect([report.status, report.topPaths]).toEqual([
    { '-': 10 },
    [
      { path: '/a', count: 5 },
      { path: '/', count: 1 },
      { path: '/b c', count: 1 },
    ],
  ])
})

test('--keys maps other JSON, which is refused without it', async () => {
  const log = json(
    { http: { url: 'https://host/a', code: 200 }, 'sent.bytes': 100 },
    { http: { url: '/a', code: 0 }, sent: { bytes: '20' } },
  )
  expect(await scan(log, '--keys', 'path=http.url,status=http.code,bytes=sent.bytes')).toEqual({
    code: 0,
    stderr: '',
    report: REPORT,
  })
  for (const flags of [[], ['--keys', 'path=http.url,status=http.code,bytes=snet']])
    expect(await scan(log, ...flags)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--keys'),
    })
  expect((await scan(log, '--keys', 'size=x')).code).toBe(2)
})

test('a size that cannot be known is never a silent 0', async () => {
  expect((await scan(envoy('/a', '200 - 5000'))).code).toBe(1)
  expect((await scan(json({ request: 'GET / HTTP/1.1', status: 200, length: 5 }))).code).toBe(1)
  expect(await scan('#Fields: cs-uri-stem sc-status\n/a 200\n')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('does not give the size'),
  })
})

test('numbers after the user agent are not the size', async () => {
  const line = common('GET /a HTTP/1.1', '304 - "-" "curl" "-" 7 100 3 2 "host"')
  const inIsoTime = line.replace(/\[.*\]/, '[2024-03-02T10:00:00+01:00]')
  const plain = envoy('/a', '304 -').replace(' "id" "host" "-"', '')
  expect(await scan(line + inIsoTime + plain)).toMatchObject({
    stderr: '',
    report: { lines: 3, responseBytes: 0 },
  })
})

test('a size from a doubtful column gets a warning, and an unknown layout is malformed', async () => {
  const doubtful = [
    envoy('/a', '200 7 100 3 2'),
    envoy('/a', '200 - 7 100').replace('Z', '+0800'),
    common('GET /a HTTP/1.1', '304 - 7 100 3 2 "-"'),
    common('GET /a HTTP/1.1', '200 - "-" "-" 7 100 3 2 "-"').replace('192.0.2.1 - - ', ''),
  ]
  const { stderr, report } = await scan([...doubtful, envoy('/a', '200 - "-" "-" 7 100')])
  expect(stderr.match(/\d(?=\.log has a layout in which more than one column)/g)).toEqual([
    ...'0123',
  ])
  expect(report.malformed).toBe(1)
})

test('a JSON document is refused with the way to convert it', async () => {
  for (const content of ['[{"status":200}]', '[\n  {"status":200}\n]', '{\n  "status": 200\n}'])
    expect(await scan(content)).toMatchObject({ code: 1, stderr: expect.stringContaining('jq -c') })
})

test("Docker's entries are opened eight deep", async () => {
  const wrapped = (layers) => (layers === 0 ? common('GET /a') : docker(wrapped(layers - 1)))
  expect((await scan(wrapped(8) + wrapped(9))).report).toMatchObject({ lines: 2, malformed: 1 })
})

test('lines that are full of the starts of times do not stall it', async () => {
  const line = `${'[2024-03-02T'.repeat(80_000)}] "GET /a HTTP/1.1" 200 - x\n`
  expect((await scan(line.repeat(3))).report.lines).toBe(3)
})

test('threads give what one thread gives, for W3C too', async () => {
  const log = `#Fields: cs-uri-stem sc-status sc-bytes\n${range(30_000)
    .map((i) => `/${i % 7} 200 ${i}\n`)
    .join('')}`
  expect((await scan(log, '--threads', '3')).report).toMatchObject({
    malformed: 0,
    responseBytes: 449_985_000,
  })
})

test.each([
  ['fd377a585a000004', 'xz. Run: xz -dc 1.log | logflow scan -'],
  ['425a683931415926', 'bzip2. Run: bzip2 -dc 1.log | logflow scan -'],
  ['504b030414000000', 'zip. Run: unzip -p 1.log | logflow scan -'],
  [
    gzipSync(Buffer.from('fd377a585a000004', 'hex')).toString('hex'),
    'gzip -dc 1.log | xz -dc | logflow scan -',
  ],
  [brotliCompressSync(COMMON).toString('hex'), 'If it is compressed'],
])('a compressed file that it cannot read, case %#, is not left out', async (digits, advice) => {
  expect(await scan([COMMON, Buffer.from(digits, 'hex')])).toEqual({
    code: 1,
    report: '',
    stderr: expect.stringContaining(advice),
  })
})

test.each([
  ['an error log in Latin-1', Buffer.from('[error] open() "/caf\xe9" failed\n', 'latin1')],
  ['one in Windows-1251', Buffer.from('\xce\xf8\xe8\xe1\xea\xe0 404\n', 'latin1')],
  ['a record of logins', Buffer.from(`\x07\0\xe9\x01pts/0\0root${'\0'.repeat(300)}`, 'latin1')],
])('%s among the files gets a warning, and the others are counted', async (_, content) => {
  expect(await scan([COMMON, content])).toMatchObject({
    code: 0,
    report: { ...REPORT, lines: REPORT.lines + 1, malformed: REPORT.malformed + 1 },
    stderr: expect.stringContaining('1.log has bytes that are not valid UTF-8'),
  })
})

test('zstd is read where the runtime can', async () => {
  // One frame with one uncompressed block.
  const blockHeader = Buffer.alloc(3)
  blockHeader.writeUIntLE((COMMON.length << 3) | 1, 0, 3)
  const result = await scan(
    Buffer.concat([Buffer.from('28b52ffd0000', 'hex'), blockHeader, Buffer.from(COMMON)]),
  )
  expect(result).toMatchObject(
    'createZstdCompress' in zlib
      ? { code: 0, report: REPORT }
      : { code: 1, stderr: expect.stringContaining('zstd -dc 0.log |') },
  )
})
