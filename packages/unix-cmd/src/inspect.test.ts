import { serve } from '@x/unix-cmd'
import { tempDir } from '#test-support'

import { testSummaries } from '#test-support/summaries'

const close = (one) => one.close()

testSummaries({
  CommandServer: [() => serve({ path: `${tempDir()}/s` }), close],
})
