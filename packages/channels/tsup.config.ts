import { library } from '../../tsup.base.js'

export default library(
  {
    index: 'src/index.ts',
    threads: 'src/threads/index.ts',
    disk: 'src/disk/index.ts',
    redis: 'src/redis/index.ts',
  },
  // In a file of its own, it runs before the import of the Redis client.
  { 'lend-require': 'src/redis/lend-require.ts' },
)
