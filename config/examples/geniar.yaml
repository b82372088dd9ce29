# Mattias Geniar's template for any site: files are cached, and pages for visitors with no cookies.
# From Varnish: github.com/mattiasgeniar/varnish-6.0-configuration-templates, default.vcl
#
# Without a counterpart:
# - Removing single cookies, and keying on the rest. Here any cookie has a page relayed.
# - ESI. It is not announced, so the origin must send whole pages.
# - The round_robin director, which has one backend. A list of origins is shared out by URL.
# - The probe's HEAD, headers, .timeout, .window and .threshold; and .between_bytes_timeout.
# - Cutting the port from Host, and from a Location that is not the origin's own.
# - Sorting the query for the origin. Only the key is sorted.
# - Cutting a #fragment from a URL. Here it is escaped; browsers send none.
# - X-Forwarded-Proto in the key. An origin that answers by scheme must name it in Vary.
# - Piping unknown methods, which are relayed as HTTP; and passing a request with Authorization,
#   which gets what is stored for everyone. Its own answer is stored only if marked as shareable.
# - Abandoning a 5xx. With no stale copy the client gets it, and a lifetime that it states counts.
# - Remembering for 120s that a response cannot be stored. Here that is 30s.
# - The restart after a purge, and the 405 for a stranger's PURGE, which is 403 here.
# - X-Cache-Hits, and the redirects of vcl_synth, which the original never calls.

listen: 6081                        # varnishd -a
limits:
  origin_connections: 300           # .max_connections
timeouts:
  connect: 5s                       # .connect_timeout
  origin: 300s                      # .first_byte_timeout

routes:
  # Pages. WebSockets, streaming, X-Cache and cutting a final ? need no setting.
  - <<: &site
      origin: http://127.0.0.1:80   # backend server1
      health: {path: /, interval: 5s}
      preserve_host: true           # vcl_hash
      purge_from: [127.0.0.1, "::1"]  # acl purge
      query:
        drop: [utm_source, utm_medium, utm_campaign, utm_content, gclid, cx, ie, cof, siteurl]
        sort: true                  # std.querysort
      status_ttl:                   # Varnish's default_ttl
        {200: 2m, 203: 2m, 204: 2m, 300: 2m, 301: 2m, 404: 2m, 410: 2m, 414: 2m}
      stale_while_revalidate: 10s   # vcl_hit, while the backend is healthy
      stale_if_error: 6h            # beresp.grace
      ignore_client_no_cache: true
      images: {enabled: false}
      response_headers:
        drop: [X-Powered-By, Server, X-Drupal-Cache, X-Varnish, Via, Link, X-Generator]
    bypass_cookies: ["*"]
    request_headers: {drop: [Proxy, Surrogate-Capability]}

  # Files, with no cookies either way. The original's list of large files lies within this one.
  - <<: *site
    extensions: [7z, avi, bmp, bz2, css, csv, doc, docx, eot, flac, flv, gif, gz, ico, jpeg, jpg,
                 js, less, mka, mkv, mov, mp3, mp4, mpeg, mpg, odt, otf, ogg, ogm, opus, pdf, png,
                 ppt, pptx, rar, rtf, svg, svgz, swf, tar, tbz, tgz, ttf, txt, txz, wav, webm, webp,
                 woff, woff2, xls, xlsx, xml, xz, zip]
    request_headers: {drop: [Proxy, Surrogate-Capability, Cookie]}
    set_cookie: strip
