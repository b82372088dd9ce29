# The parent: larger, and it fills whatever the edges send it.
listen: 0.0.0.0:8090
admin: {listen: 0.0.0.0:8081, token_file: /secrets/admin-token}
storage:
  memory: 128MiB
  disks: [{path: /var/cache/tessera, size: 4GiB}]
policy: {disk: s3fifo}
routes:
  - origin: http://origin:8080
    stale_if_error: 1h
    ignore_client_no_cache: true
    cors: {origins: ["*"]}      # A redirect brings a page's scripts here from another origin.
