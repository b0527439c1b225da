import { CancelledError, go, processSignal, scope } from '@x/scheduler'
import { holdHeapSmall } from '../heap.js'
import { formatCount, messageOf, warn } from '../terminal.js'
import { integerFlag, parseCommand, UsageError } from '../usage.js'
import { serveControl } from './control.js'
import { type ListenEndpoint, type OutEndpoint, parseListen, parseOut } from './endpoint.js'
import { type IntakeLimits, openIntake } from './intake.js'
import { openTarget } from './open-target.js'
import { Outflow } from './outflow.js'
import { lockSpool, Spool } from './spool.js'

interface RelaySettings extends IntakeLimits {
  listen: ListenEndpoint
  out: OutEndpoint
  spool: string
  control: string | undefined
  queueSize: number
}

export async function relay(args: string[]): Promise<void> {
  const settings = parse(args)
  holdHeapSmall()
  const stopping = new AbortController()
  const signal = AbortSignal.any([stopping.signal, processSignal('SIGTERM', 'SIGINT')])
  await using _lock = await lockSpool(settings.spool)
  const spool = await Spool.open(settings.spool, settings.queueSize)
  await using target = await scope(() => openTarget(settings.out), { signal })
  await using intake = await openIntake(settings.listen, settings)
  const { backlog } = spool
  const outflow = new Outflow(spool, target)
  const stop = (): void => stopping.abort()
  process.on('SIGHUP', () => outflow.reopen().catch((error: unknown) => warn(messageOf(error))))

  const work = async (): Promise<void> => {
    await using _control = settings.control
      ? await serveControl(settings.control, { spool, intake, outflow, stop })
      : undefined
    await using _writer = go(() => outflow.run(), { name: 'outflow' })
    if (backlog.restored > 0)
      warn(`Restored ${formatCount(backlog.restored)} lines from ${spool.path}`)
    warn(`Listening on ${intake.label}`)
    await go(() => intake.run(backlog), { name: 'intake', signal })
      .join()
      .catch((error: unknown) => {
        if (!(signal.aborted && error instanceof CancelledError)) throw error
      })
    await outflow.pause()
  }
  try {
    await scope(work, { name: 'relay' })
  } finally {
    // What was written must be on the disk before the spool forgets it, but a failing target must
    // not keep the rest from being saved.
    await target.sync?.().catch((error: unknown) => warn(messageOf(error)))
    const saved = await spool.save().catch((error: unknown) => {
      throw new Error(
        `${formatCount(backlog.queue.length)} queued lines were not saved: ${messageOf(error)}`,
      )
    })
    await intake.saved?.()
    const counts = [backlog.received, backlog.written, saved].map(formatCount)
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
  }
  const { values } = parseCommand({ args, options })
  const required = (flag: 'listen' | 'out' | 'spool'): string => {
    if (values[flag]) return values[flag]
    throw new UsageError(`relay needs --${flag}`)
  }
  const queueSize = integerFlag('queue-size', values['queue-size'], 16) ?? 2 ** 24
  // The queue stores 4 bytes with each line.
  const longest = queueSize - 4
  return {
    listen: parseListen(required('listen')),
    out: parseOut(required('out')),
    spool: required('spool'),
    control: values.control?.replace(/^unix:/, ''),
    queueSize,
    maxLine: integerFlag('max-line', values['max-line'], 1, longest) ?? Math.min(2 ** 20, longest),
    maxClients: integerFlag('max-clients', values['max-clients'], 1) ?? 1024,
  }
}
