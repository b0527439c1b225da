// Where Windows and macOS differ from Linux. Nothing else in this package asks which system it is on.

const isLinux = process.platform === 'linux'
const isWindows = process.platform === 'win32'

/** Node has no Unix sockets on Windows, and takes the path of a socket for that of a named pipe. */
export const hasNamedPipes = isWindows

/** Sockets whose name begins with a NUL, and which have no file. */
export const hasAbstractSockets = isLinux || process.platform === 'android'

/** The size of `sun_path`, less its closing NUL. Node would cut a longer path without a word. */
export const LONGEST_SOCKET_PATH = isLinux ? 107 : 103

/** On Windows a socket is a handle, and does not count against the descriptors of files. */
export const socketsTakeDescriptors = !isWindows

/**
 * A Unix socket whose backlog is full gives EAGAIN on Linux. On macOS and the BSDs it gives
 * ECONNREFUSED, as one does that nobody listens on.
 */
export const refusesWhenBusy = !hasAbstractSockets

/** Opening `/proc/self/fd/N` gives a descriptor with flags of its own. macOS's `/dev/fd/N` shares them. */
export const canReopenDescriptors = isLinux
