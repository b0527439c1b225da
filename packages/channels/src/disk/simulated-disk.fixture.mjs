// Stands between the channel and the real file system, and keeps track of what a power cut may
// lose: the writes to a file since its last sync, and the changes to a folder since its last sync.
import fs from 'node:fs'
import { dirname, join, relative } from 'node:path'

const SECTOR = 16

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
  /** Every place that has synced, and the one whose syncs do nothing. */
  syncSites = new Set()
  skippedSite
  #root
  #real = { ...fs.promises }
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
  }

  [Symbol.dispose]() {
    const { open, mkdir, rename, unlink } = this.#real
    Object.assign(fs.promises, { open, mkdir, rename, unlink })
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
    const opener = callSite()
    const file = await this.#real.open(path, flags, mode)
    if (path !== this.#root && !this.#names.has(path))
      this.#rename('create', { to: path, node: { synced: Buffer.alloc(0), writes: [] } })
    const node = this.#names.get(path) ?? 'folder'
    const [write, truncate] = [file.write.bind(file), file.truncate.bind(file)]
    const sync = async () => {
      const site = node === 'folder' ? opener : callSite()
      this.fault('sync', path)
      this.syncSites.add(site)
      if (site !== this.skippedSite) this.#sync(path, node)
      this.onStep('sync')
    }
    return Object.assign(file, {
      sync,
      datasync: sync,
      write: async (bytes, from, length, offset) => {
        const count = this.fault('write', path, length) ?? length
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
