listen: 0.0.0.0:8080
admin: {listen: 0.0.0.0:8081, token_file: /secrets/token}
trusted_proxies: [10.0.0.0/8]     # The pod network.
# `auto` would count the node's processors, not the pod's share of them.
threads: 2
resize: {workers: 2, memory_limit: 512MiB}
timeouts: {drain_delay: 3s}       # For HAProxy to see /readyz fail before the port closes.
storage:
  memory: 1GiB
  disks: [{path: /var/cache/tessera, size: 45GiB}]      # Of a 50Gi volume.
routes:
  - origin: http://origin.default.svc.cluster.local     # Your origin.
    stale_if_error: 1h
