import { CancelledError, go, processSignal, scope } from '@x/scheduler'
import { holdHeapSmall } from '../heap.js'
import { onReopenSignal, STOP_SIGNALS } from '../system.js'
import { formatCount, messageOf, warn } from '../terminal.js'
import { integerFlag, parseCommand, UsageError } from '../usage.js'
import { serveControl } from './control.js'
import { type ListenEndpoint, type OutEndpoint, parseListen, parseOut } from './endpoint.js'
import { type IntakeLimits, openIntake } from './intake.js'
import { openTarget } from './open-target.js'
import { Outflow } from './outflow.js'
import { LINE_OVERHEAD } from './run.js'
import { openSpool } from './spool.js'
import { lockSpool } from './spool-lock.js'

interface RelaySettings extends IntakeLimits {
  listen: ListenEndpoint
  out: OutEndpoint
  spool: string
  control: string | undefined
  queueSize: number
  sync: boolean
}

/** No stop takes longer than this, even with a file system that has stopped answering. */
const LONGEST_STOP_MS = 20_000

function endByForceLater(): void {
  const end = (): void => {
    warn(`Still not stopped after ${LONGEST_STOP_MS / 1000} s. The spool has every queued line`)
    // `process.exit` would wait for the thread that is stuck.
    process.kill(process.pid, 'SIGKILL')
  }
  setTimeout(end, LONGEST_STOP_MS).unref()
}

export async function relay(args: string[]): Promise<void> {
  const settings = parse(args)
  holdHeapSmall()
  const stopping = new AbortController()
  const signal = AbortSignal.any([stopping.signal, processSignal(...STOP_SIGNALS)])
  signal.addEventListener('abort', endByForceLater)
  await using _lock = await lockSpool(settings.spool)
  await using spool = await openSpool(settings.spool, settings.queueSize, settings.sync)
  await using target = await scope(() => openTarget(settings.out, spool.progress?.span), { signal })
  await using intake = await openIntake(settings.listen, settings)
  const { backlog } = spool
  const outflow = new Outflow(spool, target, settings.sync)
  const stop = (): void => stopping.abort()
  onReopenSignal(() => outflow.reopen().catch((error: unknown) => warn(messageOf(error))))

  const work = async (): Promise<void> => {
    await using _control = settings.control
      ? await serveControl(settings.control, { spool, intake, outflow, stop })
      : undefined
    await using _writer = go(() => outflow.run(), { name: 'outflow' })
    if (backlog.restored > 0)
      warn(`Restored ${formatCount(backlog.restored)} lines from ${settings.spool}`)
    warn(`Listening on ${intake.label}`)
    await go(() => intake.run(spool), { name: 'intake', signal })
      .join()
      .catch((error: unknown) => {
        if (!(signal.aborted && error instanceof CancelledError)) throw error
      })
    await outflow.pause()
  }
  try {
    await scope(work, { name: 'relay' })
  } finally {
    // A failing target must not keep the rest from being saved.
    await outflow.finish().catch((error: unknown) => warn(messageOf(error)))
    const counts = [backlog.received, backlog.written, await outflow.save()].map(formatCount)
    warn(`Stopped: ${counts[0]} lines received, ${counts[1]} written, ${counts[2]} saved`)
  }
}

function parse(args: string[]): RelaySettings {
  const text = { type: 'string' } as const
  const options = {
    listen: text,
    out: text,
    spool: text,
    control: text,
    'queue-size': text,
    'max-line': text,
    'max-clients': text,
    sync: { type: 'boolean' } as const,
  }
  const { values } = parseCommand({ args, options })
  const required = (flag: 'listen' | 'out' | 'spool'): string => {
    if (values[flag]) return values[flag]
    throw new UsageError(`relay needs --${flag}`)
  }
  const queueSize = integerFlag('queue-size', values['queue-size'], 16) ?? 2 ** 24
  const longest = queueSize - LINE_OVERHEAD
  return {
    listen: parseListen(required('listen')),
    out: parseOut(required('out')),
    spool: required('spool'),
    control: values.control?.replace(/^unix:/, ''),
    queueSize,
    sync: values.sync ?? false,
    maxLine: integerFlag('max-line', values['max-line'], 1, longest) ?? Math.min(2 ** 20, longest),
    maxClients: integerFlag('max-clients', values['max-clients'], 1) ?? 1024,
  }
}
