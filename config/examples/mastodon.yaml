# A Mastodon server's media, cached in front of a public bucket.
# From nginx: github.com/mastodon/documentation, content/en/admin/optional/object-storage-proxy.md
#
# Without a counterpart:
# - try_files. Only the index page comes from the folder; every other path goes to the bucket.
# - Listening for TLS alone. The plain listener cannot be turned off, so it is on loopback.
# - resolver. The system's is used.
# - The 403 of limit_except, which is 405 here.
# - The Expires date of `expires`, and its and add_header's headers on a redirect.
# - X-Cache-Status, which is called X-Cache here.
#
# The original leaves the certificate, the cache's size and how long a stale copy lasts to the rest
# of nginx.conf. Choose your own.

listen: 127.0.0.1:8080
tls:
  listen: "[::]:443"                # IPv4 too, and HTTP/2
  certificate: /etc/tessera/files.pem
  key: /etc/tessera/files.key
timeouts:
  idle: 30s                         # keepalive_timeout
storage:
  disks: [{path: /var/cache/tessera, size: 10GiB}]
policy:
  disk: lru                         # nginx stores every miss

routes:
  # location = /. It also keeps the bucket's listing out of reach.
  - host: files.example.com
    path_regex: '^/+(index\.html)?$'
    rewrite: /index.html
    origin: /var/www/html
    cache: false
    images: {enabled: false}

  # location @s3. The bucket gets its own name in Host, and concurrent misses share one request.
  - host: files.example.com
    origin: https://your-bucket.s3.example.com
    methods: [GET]                  # limit_except
    query: {drop: ["*"]}            # proxy_pass sends $uri alone
    request_headers:
      drop: [Authorization, Origin] # without Origin, one copy serves every site
    set_cookie: strip               # proxy_ignore_headers and proxy_hide_header
    status_ttl: {200: 48h}          # proxy_cache_valid
    error_ttl: 0s                   # which names no 404
    stale_while_revalidate: 7d      # proxy_cache_use_stale updating
    stale_if_error: 7d              # and its other cases
    ignore_client_no_cache: true
    images: {enabled: false}
    response_headers:
      drop:
        - Access-Control-Allow-Origin
        - Access-Control-Allow-Methods
        - Access-Control-Allow-Headers
        - Expires
        - x-amz-id-2
        - x-amz-request-id
        - x-amz-meta-server-side-encryption
        - x-amz-server-side-encryption
        - x-amz-bucket-region
        - x-amzn-requestid
      set_on_success:
        Cache-Control: public, max-age=31536000
        Access-Control-Allow-Origin: "*"
