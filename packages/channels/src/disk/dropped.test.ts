import { expect, test } from 'vitest'
import { literal, script, tempDir } from '#test-support'

/** Runs `use` on a channel, drops it, and tells whether it was collected and what Node printed. */
async function afterDropping(use) {
  const { code, stdout, stderr } = await script(
    import.meta.dirname,
    `import { diskChannel } from '@x/channels/disk'
    const weak = await diskChannel({ dir: ${literal(tempDir())} }).then(async (jobs) => {
      ${use}
      return new WeakRef(jobs)
    })
    for (let i = 0; i < 5; i++) await new Promise(setImmediate).then(() => gc())
    console.log(weak.deref() ? 'kept' : 'collected')`,
  )
  return [code, stdout.trim(), stderr]
}

test('a channel that the program drops keeps its files open', async () => {
  expect(await afterDropping('await jobs.send(Buffer.of(1))')).toEqual([0, 'kept', ''])
})

test('one that is disconnected can be collected', async () => {
  expect(await afterDropping('await jobs.disconnect()')).toEqual([0, 'collected', ''])
})
