import { BufferedInput, BufferedOutput, ByteBuffer } from '@x/buffer'
import { MemoryConduit } from '@x/conduit'

import { testSummaries } from '#test-support/summaries'

testSummaries({
  ByteBuffer: [() => new ByteBuffer(8), (buffer) => buffer.append('x')],
  BufferedInput: [() => new BufferedInput(new MemoryConduit('x')), (input) => input.fill()],
  BufferedOutput: [() => new BufferedOutput(new MemoryConduit()), (output) => output.write('x')],
})
