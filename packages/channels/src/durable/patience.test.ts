import { join } from 'node:path'
import { expect, test } from 'vitest'
import { exec, tempDir } from '#test-support'

test('how long a take waits while a suspect is held', async () => {
  const program = join(import.meta.dirname, 'patience.fixture.mjs')
  const { stdout, stderr } = await exec(process.execPath, [program, tempDir()])
  expect(stderr.match(/\[X_\w+\]|Error.*/g)).toEqual(['[X_SUSPECT_NOT_ALONE]'])
  const halving = [5000, 2500, 1250, 625, 312.5, 156.25, 78.125, 39.0625, 19.53125, 10, 10]
  expect(JSON.parse(stdout)).toEqual({
    // Once all are acknowledged, a suspect comes at once, and the patience is whole again.
    gathering: [...halving, 0, 5000],
    // Only one gets through, and the other is then a single caller.
    several: [10_000, 2500],
    loop: 60_000,
    'behind another message': 5000,
    'room for a suspect': { timersLeft: 0 },
    // A delivery that ends makes the wait begin again.
    progress: 2500,
    'progress between polls': 2500,
    'a turn that nobody took': 1250,
    // The time that earlier calls have waited counts.
    polling: { timersLeft: 0, rest: 3000 },
    timersLeft: 0,
  })
})
