// Writes the public API of each entry point to packages/*/api/. With --check it only compares.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor'
import { packages, tempDir } from './workspace.js'

const check = process.argv.includes('--check')
const quiet = { default: { logLevel: ExtractorLogLevel.None } }
using scratch = tempDir()

for (const { dir, entries } of packages()) {
  for (const { specifier, types } of entries) {
    const reportFolder = join(dir, 'api')
    mkdirSync(reportFolder, { recursive: true })
    const config = ExtractorConfig.prepare({
      configObjectFullPath: undefined,
      packageJsonFullPath: join(dir, 'package.json'),
      configObject: {
        projectFolder: dir,
        mainEntryPointFilePath: types,
        newlineKind: 'lf',
        compiler: {
          overrideTsconfig: {
            files: [types],
            compilerOptions: {
              module: 'nodenext',
              strict: true,
              types: ['node'],
              skipLibCheck: true,
            },
          },
        },
        apiReport: {
          enabled: true,
          reportFileName: specifier.slice('@x/'.length).replace('/', '-'),
          reportFolder,
          reportTempFolder: scratch.path,
          includeForgottenExports: true,
        },
        messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
      },
    })
    const { apiReportChanged, errorCount } = Extractor.invoke(config, {
      localBuild: !check,
      messageCallback: (message) => {
        message.handled = message.logLevel !== ExtractorLogLevel.Error
      },
    })
    if (errorCount > 0 || (check && apiReportChanged)) {
      console.error(
        `The API of ${specifier} differs from its report. If that is meant, run: npm run api`,
      )
      process.exitCode = 1
    }
  }
}
if (!process.exitCode)
  console.log(check ? 'The API reports match the build.' : 'The API reports are written.')
