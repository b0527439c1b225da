// Load with --require. Keeps in ./synced what a power cut would leave: each file as it was at its
// last sync, and each folder's names as they were at its last sync, both under their inode.
const fs = require('node:fs')
const { syncBuiltinESMExports } = require('node:module')

fs.mkdirSync('synced', { recursive: true })

function record(fd) {
  const path = `/proc/self/fd/${fd}`
  const stats = fs.fstatSync(fd)
  const entry = (name) => [name, fs.statSync(`${path}/${name}`, { throwIfNoEntry: false })?.ino]
  const content = stats.isDirectory()
    ? JSON.stringify(fs.readdirSync(path).map(entry))
    : fs.readFileSync(path)
  fs.writeFileSync('synced/draft', content)
  fs.renameSync('synced/draft', `synced/${stats.ino}`)
}

for (const name of ['fsync', 'fdatasync']) {
  fs[name] = (fd, done) => {
    record(fd)
    process.nextTick(done, null)
  }
}
const { open } = fs.promises
fs.promises.open = async (...args) => {
  const file = await open(...args)
  const sync = async () => record(file.fd)
  return Object.assign(file, { sync, datasync: sync })
}
syncBuiltinESMExports()
