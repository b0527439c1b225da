import { channel } from '@x/channels'
import { IoError, stdout } from '@x/conduit'
import { lines } from '@x/reader'
import { all, go, processSignal, scope, threadPool } from '@x/scheduler'
import { holdHeapSmall } from '../heap.js'
import { forShell, INTERRUPTS, shellExpandsPatterns } from '../system.js'
import { formatCount, printable, warn } from '../terminal.js'
import { integerFlag, parseCommand, UsageError } from '../usage.js'
import type { Keys } from './json-format.js'
import { expandPatterns } from './patterns.js'
import { type Plan, plan } from './plan.js'
import { showProgress } from './progress.js'
import { render } from './render.js'
import { type Part, scanPart } from './scan-part.js'
import { Summary } from './summary.js'

/** On one thread, a second file keeps it busy while the first waits for the disk or for zlib. */
const FILES_AT_ONCE = 2

export async function scan(args: string[]): Promise<void> {
  const { files, json, top, encoding, threads, keys } = parse(args)
  holdHeapSmall()
  const work = async (): Promise<void> => {
    const paths = shellExpandsPatterns ? files : await expandPatterns(files)
    const summary = await summarise(await plan(paths, encoding, threads), keys)
    const report = summary.report(top)
    const first = summary.firstMalformed
    if (report.lines === report.malformed) {
      if (summary.looksLikeJsonDocument) {
        throw new Error(
          `Cannot scan JSON that is an array or is indented: each line must be one object. Convert an array with "jq -c ${forShell('.[]')}", and other JSON with "jq -c .". The first line is ${first}`,
        )
      }
      throw new Error(
        first
          ? `No line is in common or combined log format, or in a W3C or JSON format that is known. For other JSON, name the keys with --keys. The first is ${first}`
          : 'No line to scan: the input is empty',
      )
    }
    for (const file of summary.damagedFiles) {
      warn(
        `${file} has bytes that are not valid ${encoding ?? 'UTF-8'}, which were replaced. If it is in another encoding, name that with --encoding`,
      )
    }
    for (const file of summary.unsizedFiles) {
      warn(`${file} does not give the size of its responses, so the bytes sent leave them out`)
    }
    for (const file of summary.guessedFiles) {
      warn(
        `${file} has a layout in which more than one column could be the size, so the bytes sent may be wrong`,
      )
    }
    if (first)
      warn(
        `${formatCount(report.malformed)} malformed ${report.malformed === 1 ? 'line' : 'lines'}. The first is ${first}`,
      )

    await using output = stdout()
    const colour = output.textual && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
    const asJson = (): string =>
      `${JSON.stringify(report, undefined, 2).split('\n').map(printable).join('\n')}\n`
    await output.writeAll(
      json ? asJson() : render(report, { colour, columns: process.stdout.columns || Infinity }),
    )
  }
  await scope(work, { signal: processSignal(...INTERRUPTS) }).catch((error: unknown) => {
    // As after `| head`: the reader has what it wanted.
    if (!(error instanceof IoError && error.code === 'EPIPE')) throw error
  })
}

/** Each task takes parts from one channel: the first for this thread, the others for the pool. */
async function summarise(
  { parts, threads, totalBytes }: Plan,
  keys: Keys | undefined,
): Promise<Summary> {
  const summary = new Summary(parts)
  const progress = new BigInt64Array(new SharedArrayBuffer(8))
  const todo = channel<[index: number, part: Part]>(parts.length)
  todo.trySendMany([...parts.entries()])
  todo.close()

  await using pool = threadPool<typeof import('./scan-part.js')>(
    new URL('./scan-worker.js', import.meta.url),
    {
      size: Math.max(threads - 1, 1),
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    },
  )
  await using _progress = go(() => showProgress(progress, totalBytes))
  const scanner = async (onPool: boolean): Promise<void> => {
    for await (const [index, part] of todo) {
      // Only the main thread has standard input.
      const result =
        onPool && part.file !== '-'
          ? pool.offload('scanPart', [part, keys, progress])
          : scanPart(part, keys, progress)
      summary.add(index, await result)
    }
  }
  const length = Math.max(threads, FILES_AT_ONCE)
  await all(Array.from({ length }, (_, i) => () => scanner(i > 0 && threads > 1)))
  return summary
}

interface ScanSettings {
  files: string[]
  json: boolean
  top: number
  encoding: string | undefined
  threads: number | undefined
  keys: Keys | undefined
}

function parseKeys(list: string): Keys {
  const keys: Keys = {}
  for (const pair of list.split(',')) {
    const [, name, key] = /^\s*(path|status|bytes)=(.+)$/.exec(pair) ?? []
    if (!name || name in keys) {
      throw new UsageError(
        `--keys must be like path=KEY,status=KEY,bytes=KEY, with each name once, got "${pair}"`,
      )
    }
    keys[name as keyof Keys] = key
  }
  return keys
}

function parse(args: string[]): ScanSettings {
  const text = { type: 'string' } as const
  const options = {
    json: { type: 'boolean' },
    top: text,
    encoding: text,
    threads: text,
    keys: text,
  } as const
  const { values, positionals: files } = parseCommand({ args, options, allowPositionals: true })
  if (files.length === 0) throw new UsageError('Give a FILE to scan, or - for standard input')
  if (files.indexOf('-') !== files.lastIndexOf('-'))
    throw new UsageError('Standard input can be read only once')
  try {
    lines([], { encoding: values.encoding })
  } catch (error) {
    throw new UsageError(`--${(error as Error).message}`)
  }
  return {
    files,
    json: values.json === true,
    top: integerFlag('top', values.top, 0) ?? 10,
    encoding: values.encoding,
    threads: integerFlag('threads', values.threads, 1, 256),
    keys: values.keys === undefined ? undefined : parseKeys(values.keys),
  }
}
