export type {
  TaskEndMessage,
  TaskInfo,
  TaskStartMessage,
  WaitInfo,
  WaitMessage,
} from '../tasks/events.js'
export { formatFoldedTasks, formatPresentWaits } from './present.js'
export { type Recording, type RecordingOptions, startRecording } from './recording.js'
export type { Trace, WaitTotal } from './trace.js'
