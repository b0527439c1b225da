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

/**
 * What to listen for, when a program asks for this signal. Windows never sends SIGTERM, though a
 * program may emit it. Ctrl-Break is the one request to stop that Windows can aim at a process group.
 */
export function signalsFor(name: string): string[] {
  return isWindows && name === 'SIGTERM' ? [name, 'SIGBREAK'] : [name]
}

export function canArrive(name: string): boolean {
  return isWindows ? WINDOWS_SIGNALS.includes(name) : Object.hasOwn(constants.signals, name)
}
