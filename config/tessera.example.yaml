# Only `routes` is required. `tessera check-config --reference` lists every setting.

listen: 127.0.0.1:8080
admin:
  listen: 127.0.0.1:8081        # off loopback, add `token` or `token_file`

storage:
  memory: 512MiB
  disks:
    - {path: /var/cache/tessera, size: 20GiB}

routes:
  # Photos, resized on request: /photos/cat.jpg?size=avatar
  - prefix: /photos/
    origin: http://127.0.0.1:9000
    default_ttl: 1d             # when the origin states no freshness
    query:
      drop: [utm_*, fbclid]
    images:
      sizes:
        avatar: {w: 96, h: 96, fit: cover, crop: attention}
      width_steps: [160, 320, 640, 1280, 2560]

  # Video, cached chunk by chunk: /video/film.mp4 is the origin's /media/film.mp4
  - prefix: /video/
    origin: [http://127.0.0.1:9001/media, http://127.0.0.1:9002/media]
    health: {path: /healthz}
    strip_prefix: true
    stale_if_error: 1h
    cors:
      origins: ["https://www.example.com"]
    response_headers:
      drop: [Server]

  # A private bucket. Its keys are in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in a file.
  # - prefix: /archive/
  #   origin: s3://my-bucket
  #   s3: {region: eu-west-3, credentials_file: /etc/tessera/s3-keys}
