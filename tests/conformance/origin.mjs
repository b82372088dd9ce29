// The suite's server, on a free loopback port in place of every interface.
import net from 'node:net'

const listen = net.Server.prototype.listen
net.Server.prototype.listen = function () {
  return listen.call(this, 0, '127.0.0.1')
}
await import('http-cache-tests/server/server.mjs')
