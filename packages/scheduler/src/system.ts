// Where operating systems differ. Nothing else in this package asks which one it is on.
import { constants } from 'node:os'

const isWindows = process.platform === 'win32'

/** What Windows makes of Ctrl-C, Ctrl-Break, and a console window that is closed or resized. */
const WINDOWS_SIGNALS = ['SIGINT', 'SIGBREAK', 'SIGHUP', 'SIGWINCH']

/** The signals of POSIX that Node on Windows may not even know by name. */
const UNIX_SIGNALS =
  /^SIG(ALRM|BUS|CHLD|CONT|IO|PIPE|PROF|QUIT|SYS|TRAP|TSTP|TTIN|TTOU|URG|USR1|USR2|VTALRM|XCPU|XFSZ)$/

/** Whether a program can catch a signal of this name, on this system or on another. */
export function isCatchableSignal(name: string): boolean {
  if (name === 'SIGKILL' || name === 'SIGSTOP') return false
  return Object.hasOwn(constants.signals, name) || name === 'SIGBREAK' || UNIX_SIGNALS.test(name)
}

/** The signals that can arrive here, for one that a program asks for. */
export function signalsFor(name: string): string[] {
  if (!isWindows) return Object.hasOwn(constants.signals, name) ? [name] : []
  // Windows has no SIGTERM. Ctrl-Break is the one request to stop that it can aim at a process group.
  if (name === 'SIGTERM') return ['SIGBREAK']
  return WINDOWS_SIGNALS.includes(name) ? [name] : []
}
