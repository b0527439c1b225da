// `channelCommand` fits the server of `@x/unix-cmd`. Its answers are tested beside its code.
import { join } from 'node:path'
import { channelCommand } from '@x/channels'
import { diskChannel, jsonCodec } from '@x/channels/disk'
import { sendCommand, serve } from '@x/unix-cmd'
import { expect, onTestFinished, test } from 'vitest'
import { exec, needsTool, tempDir } from '#test-support'

/** Serves a channel that has one dead letter. */
async function served() {
  const jobs = await diskChannel({ dir: tempDir(), codec: jsonCodec() })
  onTestFinished(() => jobs.disconnect())
  await jobs.send('job')
  const delivery = await jobs.claim()
  await delivery.bury('boom')
  const path = join(tempDir(), 'admin.sock')
  const server = await serve({ path, commands: { mails: channelCommand(jobs) } })
  onTestFinished(() => server.close())
  return { path, id: delivery.id }
}

test('the words of a request reach the command, and its answer comes back', async () => {
  const { path, id } = await served()
  expect(await sendCommand(path, 'mails dead')).toContain(`${id}\t"job"\t`)
  expect(await sendCommand(path, 'mails purge')).toMatch(/^Error: Usage: mails stats \| dead/)
  expect(await sendCommand(path, `mails resend ${id}`)).toBe('Resent 1\n')
})

test('socat is enough', async () => {
  needsTool('socat')
  const { path } = await served()
  const args = ['-t', '60', '-', `UNIX-CONNECT:${path}`]
  expect((await exec('socat', args, { input: 'mails resend all\n' })).stdout).toBe('Resent 1\n')
})
