const format = process.env.FORMAT

export default {
  ssr: { noExternal: true },
  build: {
    ssr: 'bundled/app.mjs',
    rollupOptions: {
      output: { format, inlineDynamicImports: true, entryFileNames: process.env.FILE },
    },
  },
}
