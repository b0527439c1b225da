// The drafts of `replaceFile`. A process removes its own as it exits. One that is killed cannot, so
// a draft's name tells its owner, and a later call removes it once that owner is surely gone.
import { createHash, randomBytes } from 'node:crypto'
import { readFileSync, readlinkSync, unlinkSync } from 'node:fs'
import { readdir, unlink } from 'node:fs/promises'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { isLinux } from '@x/internal'

/** Each part but `pid` is `UNKNOWN` where the system does not tell it. */
interface Owner {
  readonly machine: string
  readonly boot: string
  /** The namespace in which `pid` has its meaning. */
  readonly space: string
  readonly pid: number
  /** Tells the process from a later one with the same `pid`. */
  readonly start: string
}

const UNKNOWN = '0'
const DRAFT = /^\.([\da-f]+)-([\da-f]+)-([\da-f]+)-([1-9]\d*)-(\d+)-[\da-f]{12}\.tmp$/
/** A larger folder is listed less often, so that filling one is not quadratic. */
const NAMES_PER_CALL = 500
const MOST_LARGE_FOLDERS = 1000

const ownDrafts = new Set<string>()
/** For each large folder, the calls that pass before it is listed again. */
const callsToSkip = new Map<string, number>()
const sweeping = new Set<string>()
let self: Owner | undefined

function ask(question: () => string): string {
  try {
    return question()
  } catch {
    return ''
  }
}

const textOf = (path: string): string => ask(() => readFileSync(path, 'latin1'))

function digest(text: string): string {
  return text ? createHash('sha256').update(text).digest('hex').slice(0, 10) : UNKNOWN
}

/** What Linux tells of a process. Its name, in parentheses, may hold any character. */
function statusOf(pid: number | 'self'): { pid: number; state?: string; start?: string } {
  const text = textOf(`/proc/${pid}/stat`)
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ')
  return { pid: Number.parseInt(text, 10), state: fields[0] ?? '', start: fields[19] ?? UNKNOWN }
}

function identify(): Owner {
  const { pid } = process
  if (!isLinux())
    return { machine: digest(ask(hostname)), boot: UNKNOWN, space: UNKNOWN, pid, start: UNKNOWN }
  const status = statusOf('self')
  const spaces = ['pid', 'time'].map((kind) => ask(() => readlinkSync(`/proc/self/ns/${kind}`)))
  return {
    machine: digest(textOf('/proc/sys/kernel/hostname') + textOf('/etc/machine-id')),
    boot: digest(textOf('/proc/sys/kernel/random/boot_id')),
    space: digest(spaces.join('')),
    pid,
    // A /proc of another namespace would describe other processes.
    start: (status.pid === pid && status.start) || UNKNOWN,
  }
}

function ownerOf(name: string): Owner | undefined {
  const [, machine, boot = '', space = '', pid, start = ''] = DRAFT.exec(name) ?? []
  return machine ? { machine, boot, space, pid: Number(pid), start } : undefined
}

/** False in any doubt, as for a process of another machine or container. */
function isGone(owner: Owner, me: Owner): boolean {
  if (me.machine === UNKNOWN || owner.machine !== me.machine) return false
  if (owner.boot !== me.boot) return owner.boot !== UNKNOWN && me.boot !== UNKNOWN
  if (owner.space !== me.space) return false
  if (isLinux() && me.space === UNKNOWN) return false
  try {
    process.kill(owner.pid, 0)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') return true
  }
  if (owner.start === UNKNOWN || me.start === UNKNOWN) return false
  const { state, start } = statusOf(owner.pid)
  return start !== UNKNOWN && (state === 'Z' || start !== owner.start)
}

function removeOwnDrafts(): void {
  for (const draft of ownDrafts) {
    try {
      unlinkSync(draft)
    } catch {
      // It was not made yet, or is in its place already.
    }
  }
}

/** Gives the path for a new draft, which is removed at exit until `forgetDraft` is called. */
export function nameDraft(folder: string): string {
  self ??= identify()
  const { machine, boot, space, pid, start } = self
  const unique = randomBytes(6).toString('hex')
  const draft = join(folder, `.${machine}-${boot}-${space}-${pid}-${start}-${unique}.tmp`)
  if (ownDrafts.size === 0) process.on('exit', removeOwnDrafts)
  ownDrafts.add(draft)
  return draft
}

export function forgetDraft(draft: string): void {
  ownDrafts.delete(draft)
  if (ownDrafts.size === 0) process.off('exit', removeOwnDrafts)
}

/** Removes the drafts whose owners are gone, as far as it may. It never rejects. */
export async function sweepDrafts(folder: string): Promise<void> {
  if (sweeping.has(folder)) return
  const skips = callsToSkip.get(folder) ?? 0
  if (skips > 0) return void callsToSkip.set(folder, skips - 1)
  self ??= identify()
  sweeping.add(folder)
  const names = await readdir(folder).catch(() => [])
  for (const name of names) {
    const owner = ownerOf(name)
    if (owner && isGone(owner, self)) await unlink(join(folder, name)).catch(() => {})
  }
  sweeping.delete(folder)
  if (names.length < NAMES_PER_CALL) return
  if (callsToSkip.size >= MOST_LARGE_FOLDERS) callsToSkip.clear()
  callsToSkip.set(folder, Math.floor(names.length / NAMES_PER_CALL))
}
