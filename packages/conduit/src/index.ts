export { copy, EOF } from '@x/buffer'
export type { WebStreams } from './adapters.js'
export {
  type AdapterOptions,
  fromNodeStream,
  fromWebStream,
  toNodeStream,
  toReadableStream,
  toWritableStream,
} from './adapters.js'
export { Conduit, type ConduitOptions } from './conduit.js'
export { ConduitClosedError, FilterError, IoError } from './errors.js'
export { FileConduit } from './files/file-conduit.js'
export { type FileMode, type OpenFileOptions, openFile } from './files/open-file.js'
export { type ReplaceFileOptions, replaceFile } from './files/replace-file.js'
export type { Filter, Side } from './filter.js'
export {
  brotli,
  type CompressOptions,
  deflate,
  type ExpandOptions,
  gunzip,
  gzip,
  inflate,
  unbrotli,
} from './filters/compression.js'
export { limit } from './filters/limit.js'
export { type RecodeOptions, recode } from './filters/recode.js'
export { swapEndian } from './filters/swap-endian.js'
export { transform } from './filters/transform.js'
export { type CountFilter, count, type HashFilter, hash } from './filters/watch.js'
export { unzstd, zstd } from './filters/zstd.js'
export { MemoryConduit } from './memory.js'
export type { SocketAddress } from './net/address.js'
export { type ConnectOptions, connect } from './net/connect.js'
export { type Listener, type ListenOptions, listen } from './net/listener.js'
export { SocketConduit } from './net/socket.js'
export { pipe } from './pipe.js'
export type { Share } from './share.js'
export { stderr, stdin, stdout } from './stdio.js'
export type { NodeStreams } from './stream-conduit.js'
export { StreamConduit } from './stream-conduit.js'
