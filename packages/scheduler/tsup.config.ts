import { library } from '../../tsup.base.js'

const entry = { index: 'src/index.ts', testing: 'src/testing/index.ts' }

export default {
  ...library({ ...entry, 'thread-worker': 'src/threads/worker.ts' }),
  dts: { entry },
}
