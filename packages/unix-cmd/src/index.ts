export { type SendCommandOptions, sendCommand } from './client.js'
export type { Command, CommandHandler, CommandRequest } from './commands.js'
export { type CommandServer, type ServeOptions, serve } from './server.js'
export { taskCommands } from './task-commands.js'
