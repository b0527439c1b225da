// Load with --require. From SIGTERM on, no sync ever ends, and long timers run 100 times as fast.
const fs = require('node:fs')
const { syncBuiltinESMExports } = require('node:module')

let isStuck = false
process.on('SIGTERM', () => {
  isStuck = true
  // As a request to a real disk does, this holds the process open.
  setInterval(() => {}, 1000)
})

const setTimer = setTimeout
globalThis.setTimeout = (fire, ms, ...args) =>
  setTimer(fire, isStuck && ms >= 10_000 ? ms / 100 : ms, ...args)

function stick(owner, name) {
  const real = owner[name].bind(owner)
  owner[name] = (...args) => (isStuck ? new Promise(() => {}) : real(...args))
}

for (const name of ['fsync', 'fdatasync']) stick(fs, name)
const { open } = fs.promises
fs.promises.open = async (...args) => {
  const file = await open(...args)
  for (const name of ['sync', 'datasync']) stick(file, name)
  return file
}
syncBuiltinESMExports()
