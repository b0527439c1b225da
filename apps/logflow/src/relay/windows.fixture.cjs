// Load with --require, on Windows. One process cannot signal another there, so a message stands in
// for the console's event. As then, a signal without a listener ends the process.
process.on('message', (signal) => {
  if (!process.emit(signal, signal)) process.exit(99)
})
process.channel.unref()

// Wine truncates through a descriptor that appends, and Windows does not.
const fs = require('node:fs')
const { open, ftruncate } = fs
const appending = new Set()
fs.open = (path, flags, ...rest) => {
  const done = rest.pop()
  open(path, flags, ...rest, (error, fd) => {
    if (flags & fs.constants.O_APPEND) appending.add(fd)
    else appending.delete(fd)
    done(error, fd)
  })
}
fs.ftruncate = (fd, length, done) => {
  if (!appending.has(fd)) return ftruncate(fd, length, done)
  process.nextTick(done, Object.assign(new Error('EPERM: ftruncate'), { code: 'EPERM' }))
}

// Windows counts no link for a deleted file that is open. Wine does, so ./deleted tells us.
const { fstat } = fs
fs.fstat = (fd, ...rest) => {
  const done = rest.pop()
  fstat(fd, ...rest, (error, stats) => {
    if (
      stats &&
      fs.existsSync('deleted') &&
      fs.readFileSync('deleted', 'utf8') === `${stats.ino}`
    ) {
      stats.nlink = 0
      fs.rmSync('deleted')
    }
    done(error, stats)
  })
}
