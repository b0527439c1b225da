import { stdin } from '@x/conduit'
import { delay } from '@x/scheduler'

// With no top-level await, nothing but the read holds the process open.
void (async () => {
  let count = 0
  for await (const chunk of stdin()) count += await delay(1).then(() => chunk.length)
  console.log(String(count))
})()
