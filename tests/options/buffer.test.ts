// biome-ignore-all lint/performance/noDynamicNamespaceImportAccess: a test is not bundled
import * as buffer from '@x/buffer'
import * as conduit from '@x/conduit'
import { bytes } from '#test-support'
import { each, testEveryCall } from '#test-support/every-call'

const memory = () => new conduit.MemoryConduit('12 true\n')
const input = () => new buffer.BufferedInput(memory())
const output = () => new buffer.BufferedOutput(memory(), { bufferSize: 2 })

const CALLS = {
  ByteBuffer: (o) => new buffer.ByteBuffer(1, o),
  'ByteBuffer.read': (o) => new buffer.ByteBuffer(1).read(bytes('x'), o),
  'ByteBuffer.write': (o) => new buffer.ByteBuffer(1).write(bytes('x'), o),
  BufferedInput: (o) => new buffer.BufferedInput(memory(), o),
  BufferedOutput: (o) => new buffer.BufferedOutput(memory(), o),
  copy: (o) => buffer.copy(memory(), memory(), { length: 2, ...o }),
  ...each('readSome writeSome writeAll', (name) => [
    name,
    (o) => buffer[name](memory(), bytes('x'), o),
  ]),
  ...each('request require readExactly skip seek', (name) => [
    `BufferedInput.${name}`,
    (o) => input()[name](1, o),
  ]),
  'BufferedInput.fill': (o) => input().fill(o),
  'BufferedInput.read': (o) => input().read(bytes('x'), o),
  'BufferedInput.readAll': (o) => input().readAll({ maxLength: 99, ...o }),
  'BufferedInput.scan': (o) => input().scan(() => -1, o),
  'BufferedInput.copyTo': (o) => input().copyTo(memory(), { length: 2, ...o }),
  'BufferedOutput.write': (o) => output().write('more than fits', o),
  'BufferedOutput.drain': (o) => output().drain(o),
  'BufferedOutput.flush': (o) => output().flush(o),
  'BufferedOutput.seek': (o) => output().seek(0, o),
  'BufferedOutput.copyFrom': (o) => output().copyFrom(memory(), { length: 4, ...o }),
}

testEveryCall('buffer', CALLS)
