import { broadcast, channel, mailbox } from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { threadChannel } from '@x/channels/threads'
import { tempDir } from '#test-support'

import { testSummaries } from '#test-support/summaries'

const close = (one) => one.close()

testSummaries({
  Channel: [() => channel(), close],
  Broadcast: [() => broadcast(), close],
  Mailbox: [() => mailbox(), close],
  ThreadChannel: [() => threadChannel(), close],
  DiskChannel: [() => diskChannel({ dir: tempDir() }), (jobs) => jobs.disconnect()],
})
