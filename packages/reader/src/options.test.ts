import * as buffer from '@x/buffer'
import * as reader from '@x/reader'
import { bytes, collect } from '#test-support'
import { each, testEveryCall } from '#test-support/every-call'

const { u8 } = reader.codecs

function memory() {
  const content = new buffer.ByteBuffer(64)
  content.append('12 true\n')
  return { read: (into) => content.read(into), write: (from) => content.write(from) }
}

const CALLS = {
  lines: (o) => collect(reader.lines(memory(), { cr: true, ...o })),
  byteLines: (o) => collect(reader.byteLines(memory(), { cr: true, ...o })),
  rows: (o) => collect(reader.rows(memory(), { trim: true, ...o })),
  quoted: (o) => collect(reader.quoted(memory(), { quotes: "'", ...o })),
  split: (o) => collect(reader.split(memory(), / /, { lookahead: 9, ...o })),
  byteSplit: (o) => collect(reader.byteSplit(memory(), ' ', o)),
  Scanner: (o) => new (class extends reader.Scanner {})(memory(), o),
  'Scanner.next': (o) => reader.lines(memory()).next(o),
  TextReader: (o) => new reader.TextReader(memory(), o),
  ...each('string number integer bigint', (name) => [
    `TextReader.${name}`,
    (o) => new reader.TextReader(memory())[name](o),
  ]),
  'TextReader.boolean': (o) => new reader.TextReader(bytes('true')).boolean(o),
  RowWriter: (o) => new reader.RowWriter(memory(), o),
  TextWriter: (o) => new reader.TextWriter(memory(), o),
  Writer: (o) => new reader.Writer(memory(), o),
  'Writer.string': (o) => new reader.Writer().string('x', 'utf-16', o),
  'Writer.bytes': (o) => new reader.Writer().bytes(bytes('x'), o),
  'Writer.array': (o) => new reader.Writer().array(bytes('x'), o),
  'Outlet.drain': (o) => new reader.Writer(memory()).u8(1).drain(o),
  'Outlet.flush': (o) => new reader.Writer(memory()).u8(1).flush(o),
  FieldReader: (o) => new reader.Reader(memory(), o),
  'Reader.request': (o) => new reader.Reader(memory()).request(1, o),
  'Reader.require': (o) => new reader.Reader(memory()).require(1, o),
  'Reader.next': (o) => new reader.Reader(memory()).next(u8, o),
  'Reader.records': (o) => collect(new reader.Reader(memory()).records(u8, o)),
  Arena: (o) => new reader.Arena(1, o),
  frames: (o) => collect(reader.frames(Uint8Array.of(0), u8, { adjust: 0, endian: 'big', ...o })),
  'Codec.decode': (o) => u8.decode(bytes('x'), o),
  'Codecs.prefixed': (o) => reader.codecs.prefixed(u8, u8, o),
}

testEveryCall('reader', CALLS)
