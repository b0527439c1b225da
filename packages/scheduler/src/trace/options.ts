import type { OptionTable } from '@x/internal'
import type { RecordingOptions } from './recording.js'

const STOP_IT = 'A recording runs until you call stop().'

export const RECORDING: OptionTable<RecordingOptions> = {
  known: { maxEvents: true },
  foreign: {
    max: 'maxEvents',
    limit: 'maxEvents',
    size: 'maxEvents',
    bufferSize: 'maxEvents',
    duration: STOP_IT,
    timeout: STOP_IT,
  },
}
