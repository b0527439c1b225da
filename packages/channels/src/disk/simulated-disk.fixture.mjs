// Stands between the channel and the real file system, and keeps track of what a power cut may
// lose: the writes to a file since its last sync, and the changes to a folder since its last sync.
import fs from 'node:fs'
import { dirname, join, relative } from 'node:path'

const SECTOR = 16

const ON_THE_WAY = ['EACCES', 'ELOOP', 'ENOENT', 'ENOMEM', 'ENOTDIR']
const NO_ROOM = ['EDQUOT', 'ENOSPC']
const OPEN = [...ON_THE_WAY, ...NO_ROOM, 'EEXIST', 'EINTR', 'EMFILE', 'ENFILE', 'EPERM', 'EROFS']

/**
 * What Linux's manual pages list for each call, less the codes for a wrong argument and for special
 * files. `readFile` and `readdir` open and read.
 */
export const ERROR_CODES = {
  open: OPEN,
  close: [...NO_ROOM, 'EINTR', 'EIO'],
  read: ['EINTR', 'EIO'],
  write: [...NO_ROOM, 'EFBIG', 'EINTR', 'EIO', 'EPERM'],
  sync: [...NO_ROOM, 'EINTR', 'EIO', 'EROFS'],
  truncate: ['EFBIG', 'EINTR', 'EIO', 'EPERM', 'EROFS'],
  stat: ON_THE_WAY,
  fstat: ['ENOMEM'],
  readFile: [...ON_THE_WAY, 'EIO', 'EMFILE', 'ENFILE'],
  readdir: [...ON_THE_WAY, 'EMFILE', 'ENFILE'],
  mkdir: [...ON_THE_WAY, ...NO_ROOM, 'EMLINK', 'EPERM', 'EROFS'],
  rename: [...ON_THE_WAY, ...NO_ROOM, 'EBUSY', 'EPERM', 'EROFS'],
  link: [...ON_THE_WAY, ...NO_ROOM, 'EIO', 'EMLINK', 'EPERM', 'EROFS'],
  unlink: [...ON_THE_WAY, 'EBUSY', 'EIO', 'EPERM', 'EROFS'],
  chmod: [...ON_THE_WAY, 'EIO', 'ENOTSUP', 'EPERM', 'EROFS'],
}
/** What the folder's lock calls without waiting, and the call that each stands for. */
const SYNC_CALLS = { statSync: 'stat', chmodSync: 'chmod', renameSync: 'rename' }
const PATH_CALLS = ['open', 'stat', 'readFile', 'readdir', 'mkdir', 'rename', 'link', 'unlink']
/** The methods of an open file, and the call that each stands for. */
const FILE_CALLS = {
  read: 'read',
  readFile: 'read',
  write: 'write',
  sync: 'sync',
  datasync: 'sync',
  truncate: 'truncate',
  stat: 'fstat',
}

function applied(bytes, { offset, data, size }, keeps) {
  if (!data) return keeps('size') ? Buffer.concat([bytes], size) : bytes
  let result = bytes
  for (let at = 0; at < data.length; at += SECTOR) {
    if (!keeps('sector')) continue
    const part = data.subarray(at, at + SECTOR)
    result = Buffer.concat([result], Math.max(result.length, offset + at + part.length))
    result.set(part, offset + at)
  }
  return result
}

function renamed(names, { from, to, node }) {
  if (from) names.delete(from)
  if (to) names.set(to, node)
}

/** The line of the package that has asked for this, past its general helpers. */
function callSite() {
  const frames = new Error().stack.split('\n').filter((line) => line.includes('/dist/'))
  return frames.find((line) => !/at (withFile|syncFolder) /.test(line))?.replace(/file:.*\//, '')
}

export class SimulatedDisk {
  /** Called after each change, with its name. */
  onStep = () => {}
  /** Called before each write, sync and delete. It may throw, and for a write give the bytes that get through. */
  fault = () => {}
  /** Called before every call, with its name in `ERROR_CODES` and its path. It may throw. */
  onCall = () => {}
  /** Whether to note `syncSites`, which is slow. */
  tracksSites = true
  /** Every place that has synced, and the one whose syncs do nothing. */
  syncSites = new Set()
  skippedSite
  #root
  #real = { ...fs.promises }
  #realSync = {}
  #names = new Map()
  #syncedNames = new Map()
  #renames = []

  constructor(root) {
    const real = this.#real
    this.#root = root
    const mine =
      (call, other) =>
      (path, ...rest) =>
        path.startsWith(root) ? call(path, ...rest) : other(path, ...rest)
    Object.assign(fs.promises, {
      open: mine((...args) => this.#open(...args), real.open),
      mkdir: mine(async (path, options) => {
        const made = await real.mkdir(path, options)
        if (made) this.#rename('mkdir', { to: path, node: 'folder' })
        return made
      }, real.mkdir),
      rename: mine(async (from, to) => {
        await real.rename(from, to)
        this.#rename('rename', { from, to, node: this.#names.get(from) })
      }, real.rename),
      unlink: mine(async (from) => {
        if (this.#names.has(from)) this.fault('delete', from)
        await real.unlink(from)
        if (this.#names.has(from)) this.#rename('delete', { from })
      }, real.unlink),
    })
    for (const name of PATH_CALLS) {
      const call = fs.promises[name]
      fs.promises[name] = async (path, ...rest) => {
        if (`${path}`.startsWith(root)) this.onCall(name, path)
        return call(path, ...rest)
      }
    }
    for (const [method, name] of Object.entries(SYNC_CALLS)) {
      this.#realSync[method] = fs[method]
      fs[method] = (path, ...rest) => {
        if (`${path}`.startsWith(root)) this.onCall(name, path)
        return this.#realSync[method](path, ...rest)
      }
    }
  }

  [Symbol.dispose]() {
    for (const name of PATH_CALLS) fs.promises[name] = this.#real[name]
    Object.assign(fs, this.#realSync)
  }

  /** What is there after a power cut now. The two functions say whether one more change lasts. */
  afterPowerCut(keepsName, keepsSector) {
    const names = new Map(this.#syncedNames)
    for (const change of this.#renames) if (keepsName()) renamed(names, change)
    const isReachable = (path) =>
      path === this.#root || (names.has(path) && isReachable(dirname(path)))
    return [...names]
      .filter(([path, node]) => node !== 'folder' && isReachable(path))
      .map(([path, { synced, writes }]) => [
        relative(this.#root, path),
        writes.reduce((bytes, write) => applied(bytes, write, keepsSector), synced),
      ])
  }

  /** The same for equal images, and only for those. */
  static keyOf(image) {
    return image.map(([path, bytes]) => `${path} ${bytes.toString('base64')}`).join('\n')
  }

  static restore(image, root) {
    for (const [path, bytes] of image) {
      fs.mkdirSync(dirname(join(root, path)), { recursive: true })
      fs.writeFileSync(join(root, path), bytes)
    }
  }

  #rename(step, change) {
    renamed(this.#names, change)
    this.#renames.push(change)
    this.onStep(step)
  }

  async #open(path, flags, mode) {
    const opener = this.tracksSites && callSite()
    const file = await this.#real.open(path, flags, mode)
    if (path !== this.#root && !this.#names.has(path))
      this.#rename('create', { to: path, node: { synced: Buffer.alloc(0), writes: [] } })
    const node = this.#names.get(path) ?? 'folder'
    const [write, truncate] = [file.write.bind(file), file.truncate.bind(file)]
    const sync = async () => {
      const site = node === 'folder' || !this.tracksSites ? opener : callSite()
      this.fault('sync', path)
      this.syncSites.add(site)
      if (site !== this.skippedSite) this.#sync(path, node)
      this.onStep('sync')
    }
    Object.assign(file, {
      sync,
      datasync: sync,
      write: async (bytes, from, length, offset) => {
        const count = this.fault('write', path, length, offset) ?? length
        const data = Buffer.from(bytes.subarray(from, from + count))
        const result = await write(data, 0, count, offset)
        node.writes.push({ offset, data })
        this.onStep('write')
        return result
      },
      truncate: async (size) => {
        this.fault('truncate', path)
        await truncate(size)
        node.writes.push({ size })
        this.onStep('truncate')
      },
    })
    return this.#watched(file, path)
  }

  #watched(file, path) {
    for (const [method, name] of Object.entries(FILE_CALLS)) {
      const call = file[method].bind(file)
      file[method] = async (...args) => {
        this.onCall(name, path)
        return call(...args)
      }
    }
    // A close that fails has still freed its descriptor.
    const close = file.close.bind(file)
    file.close = () => close().then(() => this.onCall('close', path))
    return file
  }

  #sync(path, node) {
    if (node !== 'folder') {
      node.synced = node.writes
        .splice(0)
        .reduce((bytes, write) => applied(bytes, write, () => true), node.synced)
      return
    }
    const isInside = ({ from, to }) => dirname(from ?? to) === path
    for (const change of this.#renames.filter(isInside)) renamed(this.#syncedNames, change)
    this.#renames = this.#renames.filter((change) => !isInside(change))
  }
}
