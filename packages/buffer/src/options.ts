// The options that each call knows, and what the names of other libraries stand for here.
import type { OptionTable } from '@x/internal'
import type { BufferedOptions } from './buffered.js'
import type { BufferedInput } from './buffered-input.js'
import type { ByteBufferOptions } from './byte-buffer.js'
import type { CopyOptions } from './copy.js'

export const BYTE_BUFFER: OptionTable<ByteBufferOptions> = {
  known: { maxCapacity: true, readable: true },
  foreign: {
    maxSize: 'maxCapacity',
    maxLength: 'maxCapacity',
    maxByteLength: 'maxCapacity',
    size: 'The size, or the bytes, are the first argument.',
    capacity: 'The size, or the bytes, are the first argument.',
    buff: 'The size, or the bytes, are the first argument.',
  },
}

export const BUFFERED: OptionTable<BufferedOptions> = {
  known: { bufferSize: true, maxCapacity: true },
  foreign: {
    highWaterMark: 'bufferSize',
    size: 'bufferSize',
    capacity: 'bufferSize',
    chunkSize: 'bufferSize',
    maxSize: 'maxCapacity',
    maxLength: 'maxCapacity',
    maxBuffer: 'maxCapacity',
  },
}

export const COPY: OptionTable<CopyOptions> = {
  known: { length: true, signal: true, closing: true },
  foreign: {
    limit: 'length',
    maxLength: 'length',
    count: 'length',
    end: 'There is none like it: a copy never closes its sink.',
    start: 'Seek in the source first.',
  },
}

export const READ_ALL: OptionTable<NonNullable<Parameters<BufferedInput['readAll']>[0]>> = {
  known: { maxLength: true, signal: true, closing: true },
  foreign: {
    limit: 'maxLength',
    maxSize: 'maxLength',
    maxBuffer: 'maxLength',
    maxBytes: 'maxLength',
    encoding: 'It gives bytes: decode them with a TextDecoder.',
  },
}
