import { library } from '../../tsup.base.js'

export default library(undefined, { cli: 'src/cli.ts' })
