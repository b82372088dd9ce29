// An ordinary Express application, as an origin: node server.mjs FOLDER [STORAGE-URL SECRET].
// It prints its URL. /control/ tells a test what was asked and sent, and lets streams go on.
import { createHash, randomUUID } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import express from 'express'

const [folder, storage, secret] = process.argv.slice(2)
const asked = []
const sockets = new Set()
let release
const released = new Promise(resolve => { release = resolve })
const app = express()

app.get('/control/seen', (req, res) => {
  res.json({ asked, sent: [...sockets].reduce((sum, socket) => sum + socket.bytesWritten, 0) })
})

app.get('/control/release', (req, res) => {
  release()
  res.end()
})

app.use((req, res, next) => {
  asked.push(req.originalUrl)
  sockets.add(req.socket)
  next()
})

app.get('/piped/:name', (req, res) => {
  async function * pieces () {
    for await (const piece of createReadStream(join(folder, req.params.name))) {
      yield piece
      await released
    }
  }
  res.type(req.params.name).set('Cache-Control', 'public, max-age=3600')
  Readable.from(pieces()).pipe(res)
})

// Signed as nginx's secure_link checks it, and never twice alike.
app.get('/stored/:name', (req, res) => {
  const path = `/${req.params.name}`
  const nonce = randomUUID()
  const signature = createHash('md5').update(`${nonce}${path} ${secret}`).digest('base64url')
  if ('private' in req.query) res.set('Cache-Control', 'private')
  res.redirect(`${storage}${path}?nonce=${nonce}&signature=${signature}`)
})

app.get('/page', async (req, res) => {
  res.writeEarlyHints({ link: '</a.png>; rel=preload; as=image' })
  await released
  res.set('Cache-Control', 'max-age=3600').send('<img src="/a.png">')
})

app.use('/sticky', (req, res, next) => {
  res.cookie('balancer', randomUUID())
  next()
})

app.use('/bare', express.static(folder))
const files = express.static(folder, { maxAge: '1h' })
app.use('/sticky', files)
app.use(files)

const server = app.listen(0, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`)
})
