# An edge: small, and free to send what is not worth filling to the parent.
listen: 0.0.0.0:8080
admin: {listen: 0.0.0.0:8081, token_file: /secrets/admin-token}
# Docker picks the network from these. The client port is not published, so only HAProxy calls.
trusted_proxies: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]
timeouts: {drain_delay: 3s}     # For HAProxy to see /readyz fail before the port closes.
storage:
  memory: 128MiB
  disks: [{path: /var/cache/tessera, size: 1GiB}]
policy:
  alpha: 2
  redirect: {to: ["http://parent.localhost:8090"]}
routes:
  - origin: http://origin:8080
    stale_if_error: 1h
    ignore_client_no_cache: true
