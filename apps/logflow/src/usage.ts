import { type ParseArgsConfig, parseArgs } from 'node:util'

export const HELP = `Usage:
  logflow scan [--json] [--top N] [--encoding E] [--keys KEYS] [--threads N] FILE...
  logflow relay --listen ADDRESS --out TARGET --spool DIR [--sync] [--control SOCKET] [LIMITS]
  logflow --help | --version

scan summarises access logs in common, combined, JSON or W3C format, plain, gzip or zstd.
"-" is standard input.
  --json              Print JSON
  --top N             Show the N most requested paths (10)
  --encoding E        Read text in this encoding, such as windows-1252 (utf-8, or as a BOM says)
  --keys KEYS         Read other JSON lines: path=KEY,status=KEY,bytes=KEY, with dots for nesting
  --threads N         Use at most N threads (2, for large input on several cores)

relay takes lines from many clients and writes them to one target.
  --listen ADDRESS    tcp://[HOST]:PORT, unix:PATH or redis://HOST:PORT/NAME
  --out TARGET        A file (gzip if named .gz), -, tcp://HOST:PORT or redis://HOST:PORT/NAME
  --spool DIR         Where lines wait until they are written. They outlast kill -9
  --sync              Make them outlast a power cut too
  --control SOCKET    Serve commands here, such as stats, top, pause and shutdown; help lists all
  --queue-size BYTES  The room for queued lines (16777216)
  --max-line BYTES    A longer line ends its client's connection (1048576)
  --max-clients N     More clients wait for their turn (1024)

Exit status: 0 on success, 1 on failure, 2 for bad usage, 130 if a scan is interrupted, or a relay
before it listens.
`

/** The command line is wrong. */
export class UsageError extends Error {}

export function parseCommand<T extends ParseArgsConfig>(
  config: T,
): ReturnType<typeof parseArgs<T>> {
  try {
    const { tokens } = parseArgs({ ...(config as ParseArgsConfig), tokens: true })
    const flags = tokens.flatMap((token) =>
      token.kind === 'option' && token.value !== undefined ? [token.name] : [],
    )
    const twice = flags.find((flag, i) => flags.indexOf(flag) < i)
    if (twice) throw new Error(`--${twice} can be given only once`)
    return parseArgs(config)
  } catch (error) {
    throw new UsageError((error as Error).message.split(/\.\s/)[0])
  }
}

export function integerFlag(
  flag: string,
  text: string | undefined,
  min: number,
  max = 2 ** 31,
): number | undefined {
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new UsageError(`--${flag} must be a whole number from ${min} to ${max}, got "${text}"`)
}
