# An edge for the live HLS streams of an SRS (Oryx) server.
# From nginx: github.com/ossrs/oryx, scripts/nginx-hls-cdn/nginx.edge.https.conf.template
#
# Without a counterpart:
# - keys_zone, levels, inactive and proxy_temp_path. Objects stay until their room is needed.
# - ssl_protocols, ssl_session_cache and ssl_session_timeout. TLS is 1.2 or 1.3, with tickets.
# - proxy_cache_lock_age and proxy_cache_lock_timeout. Misses wait for as long as the fetch lasts.
# - A key with the scheme and without the client's host. Here each host has its own objects, the
#   schemes share them, and Host keeps a port other than 80 and 443.
# - A playlist's lifetime that gives way to the origin's. `ttl` overrides it.
# - Storing a segment's 302, which a route that forwards parameters does not do.
# - X-Cache-Status, which is called X-Cache here.
#
# The original sets HSTS and the lifetime of a 404 for the server, where the add_header and
# proxy_cache_valid of both locations hide them. Here they take effect.

listen: "[::]:80"                   # IPv4 too
tls:
  listen: "[::]:443"
  certificate: /etc/tessera/edge.pem  # SRS_STACK_SSL_CRT
  key: /etc/tessera/edge.key          # SRS_STACK_SSL_KEY
storage:
  disks: [{path: /var/cache/tessera, size: 1000MiB}]
policy:
  disk: lru                         # proxy_cache_min_uses 1

routes:
  # Playlists. Their query counts in the key.
  - <<: &srs
      origin: http://srs.example.com  # SRS_STACK_SERVER
      preserve_host: true
      raw_path: true                # proxy_pass sends $request_uri
      ignore_client_no_cache: true
      images: {enabled: false}
      response_headers:
        set_on_success: {Strict-Transport-Security: max-age=0}
    path_regex: '/.+/.*\.m3u8$'
    ttl: 10s                        # SRS_M3U8_EXPIRE; status_ttl would leave a playlist at 1s
    status_ttl: {302: 10s, 404: 10s}

  # Segments. Their query reaches the origin, but all viewers share one copy.
  - <<: *srs
    path_regex: '/.+/.*\.ts$'
    query: {forward: ["*"]}
    status_ttl: {200: 1h, 404: 10s} # SRS_TS_EXPIRE
