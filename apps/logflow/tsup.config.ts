import { library } from '../../tsup.base.js'

const entry = {
  cli: 'src/cli.ts',
  demo: 'src/demo/demo.ts',
  'scan-worker': 'src/scan/scan-part.ts',
}

export default { ...library(), entry, dts: false }
