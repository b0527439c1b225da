// Load with --require. While ./trouble exists, it names file calls that fail, as JSON: `calls` and
// `paths` are patterns, and `code` is the error's. A write that fails first gets `part` bytes through.
// Each failure adds a byte to ./failures, and each write or sync that works adds a line to ./calls.
const fs = require('node:fs')
const { syncBuiltinESMExports } = require('node:module')
const { resolve, sep } = require('node:path')

/** What each descriptor was opened as, for a system without /proc. Standard output is ./out. */
const opened = new Map([[1, 'out']])

function pathOf(target) {
  if (typeof target !== 'number') return `${target}`
  if (fs.existsSync('/proc/self/fd') && sep === '/')
    return fs.readlinkSync(`/proc/self/fd/${target}`)
  return resolve(opened.get(target) ?? 'unknown')
}

function troubleFor(call, target) {
  const path = pathOf(target).replaceAll(sep, '/')
  let trouble
  try {
    trouble = JSON.parse(fs.readFileSync('trouble', 'utf8'))
  } catch {}
  if (trouble && new RegExp(trouble.calls).test(call) && new RegExp(trouble.paths).test(path)) {
    fs.appendFileSync('failures', '.')
    const error = new Error(`${trouble.code}: ${call} '${path}'`)
    return Object.assign(error, { code: trouble.code, syscall: call, part: trouble.part })
  }
  if (/write|sync/.test(call)) fs.appendFileSync('calls', `${call} ${path}\n`)
}

let hasWrittenPart = false
for (const call of ['open', 'write', 'fsync', 'ftruncate', 'fstat']) {
  const real = fs[call]
  fs[call] = (target, ...rest) => {
    if (call === 'open') {
      const done = rest.pop()
      rest.push((error, fd) => {
        opened.set(fd, `${target}`)
        done(error, fd)
      })
    }
    const error = troubleFor(call, target)
    if (!error) return real(target, ...rest)
    if (call !== 'write' || !error.part || hasWrittenPart)
      return process.nextTick(rest.at(-1), error)
    hasWrittenPart = true
    real(target, rest[0].subarray(0, error.part), rest.at(-1))
  }
  for (const key of Object.getOwnPropertySymbols(real)) fs[call][key] = real[key]
}

function guard(owner, call, targetOf) {
  const real = owner[call].bind(owner)
  owner[call] = async (...args) => {
    const error = troubleFor(call, targetOf(args))
    if (error) throw error
    return await real(...args)
  }
}

const { open } = fs.promises
fs.promises.open = async (...args) => {
  const file = await open(...args)
  opened.set(file.fd, `${args[0]}`)
  for (const call of ['read', 'write', 'sync', 'datasync', 'truncate'])
    guard(file, call, () => file.fd)
  return file
}
for (const call of ['open', 'unlink', 'readFile', 'rename', 'rm'])
  guard(fs.promises, call, ([path]) => path)
syncBuiltinESMExports()
