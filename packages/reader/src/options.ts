// The options that each call knows, and what the names of other libraries stand for here.
import type { OptionTable } from '@x/internal'
import type { Arena } from './binary/arena.js'
import type { FramesOptions, PrefixedOptions } from './binary/framing.js'
import type { ReaderOptions } from './binary/reader-options.js'
import type { PrefixOptions, WriterOptions } from './binary/writer.js'
import type { byteLines, LinesOptions } from './text/lines.js'
import type { TextOptions, TokenOptions } from './text/options.js'
import type { QuotedOptions } from './text/quoted.js'
import type { AnyRowsOptions } from './text/row-settings.js'
import type { RowWriterOptions } from './text/row-writer.js'
import type { SplitOptions } from './text/split.js'
import type { TextWriter } from './text/text-writer.js'

const NO_PROMPTS = 'There is none like it: keep readline for prompts and line editing.'

export const TOKENS: OptionTable<TokenOptions> = {
  known: { maxLength: true, signal: true },
  foreign: {
    maxLineLength: 'maxLength',
    maxRecordSize: 'maxLength',
    maxSize: 'maxLength',
    limit: 'maxLength',
    highWaterMark: 'Pass a BufferedInput of @x/buffer with that "bufferSize".',
    bufferSize: 'Pass a BufferedInput of @x/buffer with that "bufferSize".',
  },
}

export const TEXT: OptionTable<TextOptions> = {
  known: { encoding: true, invalid: true, maxLength: true, signal: true },
  foreign: {
    charset: 'encoding',
    fatal: 'invalid',
    errors: 'invalid',
    bom: 'There is none like it: a byte order mark is always dropped.',
  },
  like: TOKENS,
}

export const LINES: OptionTable<LinesOptions> = {
  known: { encoding: true, invalid: true, maxLength: true, truncate: true, cr: true, signal: true },
  foreign: {
    crlfDelay:
      'There is none like it: CRLF is always one line end. With "cr", a lone CR is one too.',
    input: 'The input is the first argument.',
    output: NO_PROMPTS,
    terminal: NO_PROMPTS,
    prompt: NO_PROMPTS,
    completer: NO_PROMPTS,
    historySize: NO_PROMPTS,
    delimiter: 'To cut at something else, use split(input, separator).',
    separator: 'To cut at something else, use split(input, separator).',
    newline: 'To cut at something else, use split(input, separator).',
  },
  like: TEXT,
}

export const BYTE_LINES: OptionTable<NonNullable<Parameters<typeof byteLines>[1]>> = {
  known: { maxLength: true, cr: true, signal: true },
  foreign: { encoding: 'It gives bytes. For text, use lines.' },
  like: LINES,
}

export const SPLIT: OptionTable<SplitOptions> = {
  known: { encoding: true, invalid: true, maxLength: true, lookahead: true, signal: true },
  like: TEXT,
}

export const QUOTED: OptionTable<QuotedOptions> = {
  known: {
    delimiters: true,
    quotes: true,
    escape: true,
    encoding: true,
    invalid: true,
    maxLength: true,
    signal: true,
  },
  foreign: { separator: 'delimiters', quoteChar: 'quotes', escapeChar: 'escape' },
  like: TEXT,
}

const OTHER_WIDTH =
  'With "header" or "columns", a row of another width is bad, and "onBadRow" skips it. Arrays may have any width.'
const BELOW_TITLE = 'A list of names in "header" finds the header below a title.'
const OWN_SPELLING = 'A list of names in "header" gives keys in your spelling and letter case.'

export const ROWS: OptionTable<AnyRowsOptions> = {
  known: {
    header: true,
    columns: true,
    comment: true,
    escape: true,
    onBadRow: true,
    separator: true,
    delimiter: true,
    quote: true,
    trim: true,
    skipEmpty: true,
    encoding: true,
    invalid: true,
    maxLength: true,
    signal: true,
  },
  foreign: {
    sep: 'separator',
    quoteChar: 'quote',
    skipEmptyLines: 'skipEmpty',
    ignoreEmpty: 'skipEmpty',
    ltrim: 'trim',
    rtrim: 'trim',
    headers: 'Use "header" for a file that has one, and "columns" to name those of any other.',
    fieldnames: 'columns',
    comments: 'comment',
    commentChar: 'comment',
    commentPrefix: 'comment',
    skipComments: 'comment',
    escapeChar: 'escape',
    onSkip: 'onBadRow',
    onError: 'onBadRow',
    skipRecordsWithError: 'onBadRow',
    skipLinesWithError: 'onBadRow',
    relaxColumnCount: OTHER_WIDTH,
    strictColumnHandling: OTHER_WIDTH,
    fromLine: BELOW_TITLE,
    skipLines: BELOW_TITLE,
    skipRows: BELOW_TITLE,
    skipFirstNLines: BELOW_TITLE,
    mapHeaders: OWN_SPELLING,
    transformHeader: OWN_SPELLING,
    cast: 'There is none like it: every field is a string.',
    dynamicTyping: 'There is none like it: every field is a string.',
    newline: 'There is none like it: LF and CRLF both end a row.',
    recordDelimiter: 'There is none like it: LF and CRLF both end a row.',
  },
  like: TEXT,
}

export const TEXT_WRITER: OptionTable<NonNullable<ConstructorParameters<typeof TextWriter>[1]>> = {
  known: { separator: true },
  foreign: { delimiter: 'separator' },
}

const QUOTES_AS_NEEDED = 'There is none like it: a field is quoted when it needs to be.'
const DOUBLE_QUOTES = 'There is none like it: the quote is always ", and is doubled within a field.'
const NO_CONVERSION = 'There is none like it: convert the values before you write them.'
const ALWAYS_ENDED = 'There is none like it: the last row is always ended too.'
const ESCAPES_FORMULAS = `Use "formulas", which is 'escape' by default, or 'keep'.`

export const ROW_WRITER: OptionTable<RowWriterOptions> = {
  known: { header: true, separator: true, newline: true, bom: true, formulas: true },
  foreign: {
    headers: 'header',
    columns: 'header',
    fields: 'header',
    writeHeaders: 'For a file without a header, leave out "header" and write arrays.',
    alwaysWriteHeaders: 'There is none like it: a list of names in "header" is always written.',
    headerAsComment: 'There is none like it: the header is a plain row.',
    delimiter: 'separator',
    sep: 'separator',
    recordDelimiter: 'newline',
    rowDelimiter: 'newline',
    eol: 'newline',
    eof: ALWAYS_ENDED,
    includeEndRowDelimiter: ALWAYS_ENDED,
    writeBOM: 'bom',
    escapeFormulas: ESCAPES_FORMULAS,
    escapeFormulae: ESCAPES_FORMULAS,
    quote: DOUBLE_QUOTES,
    quoteChar: DOUBLE_QUOTES,
    escape: DOUBLE_QUOTES,
    escapeChar: DOUBLE_QUOTES,
    quotes: QUOTES_AS_NEEDED,
    quoted: QUOTES_AS_NEEDED,
    quotedEmpty: QUOTES_AS_NEEDED,
    quotedMatch: QUOTES_AS_NEEDED,
    quotedString: QUOTES_AS_NEEDED,
    quoteRecordDelimiter: QUOTES_AS_NEEDED,
    quoteColumns: QUOTES_AS_NEEDED,
    quoteHeaders: QUOTES_AS_NEEDED,
    cast: NO_CONVERSION,
    transform: NO_CONVERSION,
    skipEmptyLines: 'There is none like it: every row that you give is written.',
    objectMode: 'There is none like it: a row is always an array or an object.',
    encoding: 'There is none like it: the output is UTF-8. For Excel, set "bom".',
  },
}

export const READER: OptionTable<ReaderOptions> = {
  known: {
    endian: true,
    maxLength: true,
    maxRecordLength: true,
    maxElements: true,
    maxDepth: true,
    allocator: true,
    decoder: true,
  },
  foreign: {
    littleEndian: 'endian',
    bigEndian: 'endian',
    byteOrder: 'endian',
    endianness: 'endian',
    encoding: 'Use "decoder", with a TextDecoder.',
    buff: 'The input is the first argument.',
    maxSize: 'maxLength',
  },
}

export const WRITER: OptionTable<WriterOptions> = {
  known: { endian: true },
  foreign: {
    encoding: 'Give the encoding to each call of string.',
    size: 'To write into bytes of your own, pass a ByteBuffer of @x/buffer as the first argument.',
    buff: 'To write into bytes of your own, pass a ByteBuffer of @x/buffer as the first argument.',
  },
  like: READER,
}

export const PREFIX: OptionTable<PrefixOptions> = {
  known: { prefix: true },
}

export const PREFIXED: OptionTable<PrefixedOptions> = {
  known: { adjust: true },
  foreign: { lengthAdjustment: 'adjust' },
}

export const FRAMES: OptionTable<FramesOptions> = {
  known: {
    adjust: true,
    endian: true,
    maxLength: true,
    maxRecordLength: true,
    maxElements: true,
    maxDepth: true,
    allocator: true,
    decoder: true,
    signal: true,
  },
  foreign: { lengthAdjustment: 'adjust', maxFrameLength: 'maxLength' },
  like: READER,
}

export const ARENA: OptionTable<NonNullable<ConstructorParameters<typeof Arena>[1]>> = {
  known: { maxCapacity: true },
  foreign: { maxSize: 'maxCapacity', maxLength: 'maxCapacity' },
}
