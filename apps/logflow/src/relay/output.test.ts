import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { hasTool, tempDir } from '#test-support'
import { startRedis } from '#test-support/redis'
import { skipUnlessLinux } from '#test-support/systems'
import { argsOf, start, until } from './relay.fixture.mjs'

describe('an output that is an inherited descriptor', () => {
  test.each(['named', 'nameless'])('gets restored lines once, as a %s file', async (kind) => {
    skipUnlessLinux('only there does /dev/fd open a file anew')
    const dir = tempDir()
    fs.mkdirSync(join(dir, 'spool'))
    const sample = join(import.meta.dirname, '../../samples/spool-v2')
    fs.cpSync(sample, join(dir, 'spool'), { recursive: true })
    const file = fs.openSync(join(dir, 'out'), 'a+')
    onTestFinished(() => fs.closeSync(file))
    if (kind === 'nameless') fs.rmSync(join(dir, 'out'))
    const stdio = ['ignore', file, 'pipe']
    const child = spawn(process.execPath, argsOf({ out: '/dev/fd/1' }), { cwd: dir, stdio })
    onTestFinished(() => child.kill('SIGKILL'))
    let log = ''
    child.stderr.on('data', (chunk) => (log += chunk))
    await until(() => fs.fstatSync(file).size > 0 || log.includes('was deleted'))
    child.kill()
    await once(child, 'close')
    expect(log).toMatch(/^.*Restored 3 .*\n.*Listening .*\n.* 3 written, 0 saved\n$/)
    expect(fs.readFileSync(`/dev/fd/${file}`, 'utf8')).toBe('\nthird\r\nfourth\n')
  })
})

test.skipIf(!hasTool('redis-server'))('?db= in a Redis URL warns, and is not obeyed', async () => {
  const redis = await startRedis()
  const relay = await start(tempDir(), { out: `${redis.url}/lines?db=2` })
  await relay.send('line\n')
  await relay.reaches('written', 1)
  expect(redis.cli('XLEN x:{lines}:stream')).toBe('1')
  expect(relay.log).toContain('The channel uses database 0')
})
