import { library } from '../../tsup.base.js'

export default library({
  index: 'src/index.ts',
  threads: 'src/threads/index.ts',
  disk: 'src/disk/index.ts',
  redis: 'src/redis/index.ts',
})
