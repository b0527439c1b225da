import { Arena, lines, Reader, TextReader, Writer } from '@x/reader'
import { bytes } from '#test-support'

import { testSummaries } from '#test-support/summaries'

testSummaries({
  Lines: [() => lines(bytes('x\n')), (scanner) => scanner.next()],
  TextReader: [() => new TextReader(bytes('1 2')), (reader) => reader.number()],
  Reader: [() => new Reader(bytes('x')), (reader) => reader.u8()],
  Writer: [() => new Writer(), (writer) => writer.u8(1)],
  Arena: [() => new Arena(), (allocator) => new Reader(bytes('x'), { allocator }).bytes(1)],
})
