import { library } from '../../tsup.base.js'

// The codecs are built as their file loads, so a bundler can only drop them together with that file.
export default library(undefined, { codecs: 'src/binary/codecs.ts', text: 'src/text/scanner.ts' })
