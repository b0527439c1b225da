export type { BufferedOptions } from './buffered.js'
export { BufferedInput } from './buffered-input.js'
export { BufferedOutput } from './buffered-output.js'
export { ByteBuffer, type ByteBufferOptions } from './byte-buffer.js'
export { type CopyOptions, copy } from './copy.js'
export {
  BufferOverflowError,
  BufferUnderflowError,
  ConcurrentAccessError,
  EndOfInputError,
  NoProgressError,
} from './errors.js'
export {
  EOF,
  type IoOptions,
  readSome,
  type Sink,
  type Source,
  writeAll,
  writeSome,
} from './io.js'
