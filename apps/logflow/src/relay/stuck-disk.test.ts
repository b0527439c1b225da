import { join } from 'node:path'
import { expect, test } from 'vitest'
import { range, tempDir } from '#test-support'
import { KILLED, read, start } from './relay.fixture.mjs'

test('a relay whose disk has stopped answering ends by force, and loses no line', async () => {
  const [dir, lines] = [tempDir(), `${range(1000).join('\n')}\n`]
  const first = await start(dir, {}, [
    '--require',
    join(import.meta.dirname, 'stuck-disk.fixture.cjs'),
  ])
  await first.command('pause')
  await first.send(lines)
  await first.reaches('received', 1000)
  await first.stop()
  expect(first.child.signalCode ?? first.child.exitCode).toBe(KILLED)
  expect(first.log).toContain('Still not stopped after 20 s')
  expect(first.log).not.toContain('Stopped:')
  const second = await start(dir)
  await second.reaches('written', 1000)
  expect(read(dir)).toBe(lines)
})
