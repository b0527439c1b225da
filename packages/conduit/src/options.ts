// The options that each call knows, and what the names of Node stand for here.
import type { TlsOptions } from 'node:tls'
import type { CopyOptions } from '@x/buffer'
import { type OptionTable, TLS_CLIENT } from '@x/internal'
import type { AdapterOptions } from './adapters.js'
import type { Conduit, ConduitOptions } from './conduit.js'
import type { OpenFileOptions } from './files/open-file.js'
import type { ReplaceFileOptions } from './files/replace-file.js'
import type { CompressOptions, deflate, ExpandOptions, inflate } from './filters/compression.js'
import type { limit } from './filters/limit.js'
import type { RecodeOptions } from './filters/recode.js'
import type { MemoryConduit } from './memory.js'
import type { GivenAddress } from './net/address.js'
import type { ConnectOptions } from './net/connect.js'
import type { ListenOptions } from './net/listener.js'
import type { SocketConduit } from './net/socket.js'
import type { pipe } from './pipe.js'
import type { StreamConduit } from './stream-conduit.js'
import type { AwkwardOptions } from './testing/awkward.js'
import type { ConformanceTarget } from './testing/conformance.js'

const BYTES_ONLY =
  'A conduit carries bytes. Attach recode(encoding), or give the encoding to lines of @x/reader.'
const UNDER_TLS = 'Put it within "tls". Without "tls", the connection is not encrypted.'
const IN_ADDRESS = 'Put it in the address, which is the first argument.'
const IN_OPTIONS = 'Put it in the options, which are the second argument.'
const ON_SOCKET = 'Set it on the connection\'s "socket".'

export const CONDUIT: OptionTable<ConduitOptions> = {
  known: {
    name: true,
    readable: true,
    writable: true,
    seekable: true,
    textual: true,
    bufferSize: true,
  },
  foreign: { highWaterMark: 'bufferSize', encoding: BYTES_ONLY },
}

export const STREAM_CONDUIT: OptionTable<
  NonNullable<ConstructorParameters<typeof StreamConduit>[1]>
> = {
  known: { name: true, textual: true, bufferSize: true, borrowed: true, gather: true },
  foreign: {
    autoClose: 'Use "borrowed", which means the opposite.',
    timeout: 'Set the conduit\'s "timeout", or call a wait within withTimeout(ms, fn).',
  },
  like: CONDUIT,
}

export const SOCKET_CONDUIT: OptionTable<
  NonNullable<ConstructorParameters<typeof SocketConduit>[2]>
> = {
  known: { gather: true },
  like: STREAM_CONDUIT,
}

export const ADAPTER: OptionTable<AdapterOptions> = {
  known: { name: true },
  like: STREAM_CONDUIT,
}

export const MEMORY: OptionTable<NonNullable<ConstructorParameters<typeof MemoryConduit>[1]>> = {
  known: { maxCapacity: true },
  foreign: { capacity: 'maxCapacity', maxSize: 'maxCapacity', maxLength: 'maxCapacity' },
  like: CONDUIT,
}

export const PIPE: OptionTable<NonNullable<Parameters<typeof pipe>[0]>> = {
  known: { capacity: true },
  foreign: { highWaterMark: 'capacity', bufferSize: 'capacity', size: 'capacity' },
}

export const ATTACH: OptionTable<NonNullable<Parameters<Conduit['attach']>[1]>> = {
  known: { side: true },
  foreign: { direction: 'side' },
}

export const COPY_FROM: OptionTable<CopyOptions> = {
  known: { length: true, signal: true, closing: true },
  foreign: {
    limit: 'length',
    maxLength: 'length',
    count: 'length',
    end: 'There is none like it: a copy never closes the conduit.',
  },
}

export const OPEN_FILE: OptionTable<OpenFileOptions> = {
  known: { mode: true, permissions: true, readAhead: true, signal: true, closing: true },
  foreign: {
    flags: 'Use "mode", which is read, write, append, create or update.',
    flag: 'Use "mode", which is read, write, append, create or update.',
    append: 'Use "mode", which is read, write, append, create or update.',
    highWaterMark: 'readAhead',
    bufferSize: 'readAhead',
    encoding: BYTES_ONLY,
    start: 'Call seek(offset) on the file.',
    end: 'Attach limit(length, { truncate: true }) to the file.',
    flush: 'Call sync() on the file.',
  },
}

export const REPLACE_FILE: OptionTable<ReplaceFileOptions> = {
  known: { permissions: true, signal: true, closing: true },
  foreign: {
    mode: 'permissions',
    encoding: BYTES_ONLY,
    fsync: 'There is none like it: the new file is always synced.',
    flush: 'There is none like it: the new file is always synced.',
    chown: 'There is none like it: the file keeps its owner.',
  },
}

export const ADDRESS: OptionTable<GivenAddress> = {
  known: { host: true, port: true, path: true, tls: true },
  foreign: {
    hostname: 'host',
    address: 'host',
    socketPath: 'path',
    ssl: 'tls',
    secure: 'tls',
    ca: UNDER_TLS,
    cert: UNDER_TLS,
    key: UNDER_TLS,
    pfx: UNDER_TLS,
    servername: UNDER_TLS,
    rejectUnauthorized: UNDER_TLS,
    timeout: IN_OPTIONS,
    gather: IN_OPTIONS,
    backlog: IN_OPTIONS,
    permissions: IN_OPTIONS,
    keepAlive: ON_SOCKET,
    noDelay: ON_SOCKET,
  },
}

export const CONNECT: OptionTable<ConnectOptions> = {
  known: { timeout: true, tls: true, gather: true, signal: true, closing: true },
  foreign: {
    connectTimeout: 'timeout',
    idleTimeout: 'timeout',
    host: IN_ADDRESS,
    port: IN_ADDRESS,
    path: IN_ADDRESS,
    allowHalfOpen:
      'There is none like it: either side may always end its output and go on reading.',
  },
  like: ADDRESS,
}

export const LISTEN: OptionTable<ListenOptions> = {
  known: {
    backlog: true,
    timeout: true,
    tls: true,
    permissions: true,
    gather: true,
    signal: true,
    closing: true,
  },
  foreign: { mode: 'permissions', readableAll: 'permissions', writableAll: 'permissions' },
  like: CONNECT,
}

/** The options of Node's `tls.createServer`. */
export const TLS_SERVER: OptionTable<TlsOptions> = {
  known: {
    ALPNCallback: true,
    allowPartialTrustChain: true,
    ca: true,
    cert: true,
    sigalgs: true,
    ciphers: true,
    clientCertEngine: true,
    crl: true,
    dhparam: true,
    ecdhCurve: true,
    honorCipherOrder: true,
    key: true,
    privateKeyEngine: true,
    privateKeyIdentifier: true,
    maxVersion: true,
    minVersion: true,
    passphrase: true,
    pfx: true,
    secureOptions: true,
    secureProtocol: true,
    sessionIdContext: true,
    ticketKeys: true,
    sessionTimeout: true,
    secureContext: true,
    enableTrace: true,
    requestCert: true,
    ALPNProtocols: true,
    SNICallback: true,
    rejectUnauthorized: true,
    pskCallback: true,
    handshakeTimeout: true,
    pskIdentityHint: true,
    allowHalfOpen: true,
    pauseOnConnect: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: true,
    highWaterMark: true,
  },
  like: TLS_CLIENT,
  open: true,
}

export const COMPRESS: OptionTable<CompressOptions> = {
  known: { level: true },
  foreign: { quality: 'level', params: 'level' },
}

export const DEFLATE: OptionTable<NonNullable<Parameters<typeof deflate>[0]>> = {
  known: { level: true, raw: true },
  like: COMPRESS,
}

export const EXPAND: OptionTable<ExpandOptions> = {
  known: { maxLength: true },
  foreign: { maxOutputLength: 'maxLength', maxSize: 'maxLength', limit: 'maxLength' },
}

export const INFLATE: OptionTable<NonNullable<Parameters<typeof inflate>[0]>> = {
  known: { maxLength: true, raw: true },
  like: EXPAND,
}

export const LIMIT: OptionTable<NonNullable<Parameters<typeof limit>[1]>> = {
  known: { truncate: true },
}

export const RECODE: OptionTable<RecodeOptions> = {
  known: { inner: true, invalid: true, bom: true },
  foreign: {
    fatal: 'invalid',
    errors: 'invalid',
    addBOM: 'bom',
    stripBOM: 'bom',
    ignoreBOM: 'bom',
    to: 'inner',
  },
}

export const AWKWARD: OptionTable<AwkwardOptions> = {
  known: { step: true, failAfter: true },
  foreign: { chunkSize: 'step' },
}

export const CONFORMANCE: OptionTable<ConformanceTarget> = {
  known: { source: true, sink: true, abortable: true, silent: true, watched: true, failing: true },
}
