import { count, gzip, hash, listen, MemoryConduit } from '@x/conduit'

import { testSummaries } from '#test-support/summaries'

const close = (one) => one.close()
const passByte = (filter) => new MemoryConduit().attach(filter).writeAll('x')

testSummaries({
  MemoryConduit: [() => new MemoryConduit(), close],
  Listener: [() => listen({ port: 0 }), close],
  Compressor: [gzip, passByte],
  HashFilter: [() => hash('md5'), passByte],
  CountFilter: [count, passByte],
})
