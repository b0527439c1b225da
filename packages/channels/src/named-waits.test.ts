import { diskChannel } from '@x/channels/disk'
import { openThreadChannel, threadChannel } from '@x/channels/threads'
import { go, taskTree, threadPool } from '@x/scheduler'
import { expect, test, vi } from 'vitest'
import { tempDir } from '#test-support'

async function expectWait(call, what) {
  await using _ = go(call)
  await vi.waitFor(() => expect(taskTree().flatMap((task) => task.waitingFor)).toContain(what))
}

test('a disk channel waits under its name', async () => {
  await using jobs = await diskChannel({ dir: tempDir(), name: 'mail' })
  await expectWait(() => jobs.receive(), 'a value from disk channel "mail"')
})

test('a thread channel has its name at both ends', async () => {
  using mine = threadChannel({ name: 'frames', size: 16 })
  using theirs = openThreadChannel(structuredClone(mine.handle))
  await expectWait(() => theirs.receive(), 'a value from thread channel "frames"')
  while (mine.trySend(Uint8Array.of(1)));
  await expectWait(() => mine.send(Uint8Array.of(1)), 'room in thread channel "frames"')
})

test('a thread pool waits under its name', async () => {
  const module = new URL('data:text/javascript,export const one = () => 1')
  await using pool = threadPool(module, { name: 'images', size: 1 })
  await expectWait(() => pool.offload('one', []), '"one" on thread pool "images"')
})
