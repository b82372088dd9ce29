# A Jellyfin server: the application and its WebSocket are relayed, videos and posters are cached.
# From nginx: github.com/jellyfin/jellyfin.org, docs/general/networking/nginx.md (the subdomain
# block and the four extra blocks)
#
# Without a counterpart:
# - `return 302` for /. The request goes to Jellyfin.
# - client_max_body_size. A request's body has no limit.
# - resolver. The system's is used.
# - X-Real-IP. The client's address is in X-Forwarded-For. X-Forwarded-Host and
#   X-Forwarded-Protocol are fixed texts here, and Host keeps a port other than 80 and 443.
# - The log_format that hides api_key. The access log would show it, so it is off.
# - A cache each for videos and posters, and keys_zone, levels, inactive and use_temp_path.
# - proxy_cache_lock_age. Misses wait for as long as the fetch lasts.
# - For videos: storing a 301 or 302, a `private` or `no-store` response, or one to a request with
#   Authorization; and $arg_ names in any case, of which two spellings are listed.
# - For posters: storing nothing without a stated lifetime. Last-Modified gives one of up to a day.
# - For downloads: limit_rate, and limit_conn with its status and error_page.
# - In the lines that the original comments out: ssl_dhparam, OCSP stapling and certbot's options.
#
# As in the original, a stored video is served to whoever knows its URL, with any api_key or none.

listen: "[::]:80"                   # IPv4 too
# For https, uncomment this and the lines marked "TLS", and change X-Forwarded-Protocol.
# tls:
#   listen: "[::]:443"
#   certificate: /etc/letsencrypt/live/jellyfin.example.com/fullchain.pem
#   key: /etc/letsencrypt/live/jellyfin.example.com/privkey.pem
access_log: off
storage:
  chunk: 2MiB                       # slice
  disks: [{path: /var/cache/tessera, size: 50360MiB}]  # 35000m and 15g
policy:
  disk: lru                         # nginx stores every miss
timeouts:
  connect: 15s                      # proxy_connect_timeout, here for every route
  origin: 60s                       # nginx's default

routes:
  # location / and location /socket. A WebSocket needs no setting.
  - <<: &jellyfin
      host: jellyfin.example.com
      origin: http://jellyfin:8096
      preserve_host: true
      # https_only: true            # TLS
      ignore_client_no_cache: true
      images: {enabled: false}
      request_headers:
        drop: [X-Real-IP]           # or a client could choose it
        set: {X-Forwarded-Host: jellyfin.example.com, X-Forwarded-Protocol: http}
      response_headers:
        set:
          X-Frame-Options: SAMEORIGIN
          X-XSS-Protection: 1; mode=block
          X-Content-Type-Options: nosniff
          # Strict-Transport-Security: max-age=31536000  # TLS
          # A Content-Security-Policy, which the original leaves off, goes here too.
    cache: false

  # location = /web/
  - <<: *jellyfin
    path_regex: '^/web/$'
    rewrite: /web/index.html
    cache: false

  # The original's (?!live). RE2 has no lookahead, so this route takes those paths first.
  - <<: *jellyfin
    path_regex: '(?i)^/Videos/[^/]*(/live[^/]*)+$'
    cache: false

  # Videos, in chunks. Concurrent viewers share each fetch.
  - <<: *jellyfin
    path_regex: '(?i)^/Videos/.*/'
    preserve_host: false            # this location sets no forwarding headers
    request_headers: {drop: [X-Real-IP]}
    ttl: 30d                        # proxy_cache_valid with proxy_ignore_headers
    error_ttl: 0s
    set_cookie: strip
    stale_while_revalidate: 90d     # proxy_cache_use_stale, for as long as `inactive`
    stale_if_error: 90d
    query:                          # proxy_cache_key
      keep: [MediaSourceId, mediaSourceId, VideoCodec, videoCodec, AudioCodec, audioCodec,
             AudioStreamIndex, audioStreamIndex, VideoBitrate, videoBitRate,
             AudioBitrate, audioBitRate, SubtitleMethod, subtitleMethod,
             TranscodingMaxAudioChannels, transcodingMaxAudioChannels, RequireAvc, requireAvc,
             SegmentContainer, segmentContainer, MinSegments, minSegments,
             BreakOnNonKeyFrames, breakOnNonKeyFrames, h264-profile, h264-level]
      forward: ["*"]
      sort: true

  # Posters, for as long as Jellyfin says. They are revalidated after that.
  - <<: *jellyfin
    path_regex: '/Items/.*/Images'
    default_ttl: 0s
    error_ttl: 0s

  # Downloads are left with the first route.
