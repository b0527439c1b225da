import { threadPool } from '@x/scheduler'

await using pool = threadPool<typeof import('./work.mjs')>(new URL('./work.mts', import.meta.url))
console.log(await pool.offload('answer', []))
