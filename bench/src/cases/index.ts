import type { Case } from '../case.js'
import { byteCases } from './bytes.js'
import { channelCases } from './channels.js'
import { copyCases } from './copy.js'
import { csvWritingCases } from './csv-writing.js'
import { diskCases } from './disk.js'
import { fileCases } from './files.js'
import { growthCases } from './growth.js'
import { httpServiceCases } from './http-service.js'
import { jobCases } from './jobs.js'
import { lineServerCases } from './line-server.js'
import { lockCases } from './locks.js'
import { redisCases } from './redis.js'
import { scanCases } from './scan.js'
import { taskCases } from './tasks.js'
import { textCases } from './text.js'
import { threadCases } from './threads.js'

export const CASES: Case[] = [
  ...httpServiceCases,
  ...lineServerCases,
  ...fileCases,
  ...textCases,
  ...csvWritingCases,
  ...scanCases,
  ...copyCases,
  ...byteCases,
  ...growthCases,
  ...channelCases,
  ...taskCases,
  ...lockCases,
  ...threadCases,
  ...diskCases,
  ...redisCases,
  ...jobCases,
]
