// Load with --require. While ./trouble exists, it names file calls that fail, as JSON: `calls` and
// `paths` are patterns, and `code` is the error's. A write that fails first gets `part` bytes through.
// Each failure adds a byte to ./failures, and each write or sync that works adds a line to ./calls.
const fs = require('node:fs')
const { syncBuiltinESMExports } = require('node:module')

function troubleFor(call, target) {
  const path = typeof target === 'number' ? fs.readlinkSync(`/proc/self/fd/${target}`) : `${target}`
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
  for (const call of ['read', 'write', 'sync', 'datasync', 'truncate'])
    guard(file, call, () => file.fd)
  return file
}
for (const call of ['open', 'unlink']) guard(fs.promises, call, ([path]) => path)
syncBuiltinESMExports()
