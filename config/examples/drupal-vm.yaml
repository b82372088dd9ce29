# A Drupal site: files and anonymous pages are cached, sessions and administration are relayed.
# From Varnish: github.com/geerlingguy/drupal-vm, provisioning/templates/drupalvm.vcl.j2
#
# Without a counterpart:
# - Removing single cookies. Those of analytics do not bypass the cache, but they reach Drupal, and
#   a page with `Vary: Cookie` is stored once for each value. With them, a page that states no
#   lifetime and has no validator is not stored. A POST to a file loses its cookies.
# - Patterns that see the query. Here /update.php?op=info is relayed too, and /?q=a/ajax/b is not.
# - Ten minutes for a 301, 404 or 500 that states another lifetime. Here the origin's counts.
# - Varnish's own passing of a request with Authorization. It gets what is stored for everyone.
# - The 405 for a stranger's PURGE, which is 403 here.
# - X-Varnish-Cache, which is called X-Cache here.
#
# The original only looks up an allowed PURGE. Here it purges.

listen: 6081                        # varnishd -a
timeouts:
  origin: 300s                      # .first_byte_timeout

routes:
  # Administration and AJAX. A file there gets the request's cookies, but may set none.
  - <<: &drupal
      origin: http://127.0.0.1:8080 # backend default
      preserve_host: true
      purge_from: [127.0.0.1]       # acl purge
      images: {enabled: false}
    path_regex: &passed '^/(status|update)\.php$|^/admin(/|$)|^/flag/|/(ajax|ahah)/'
    extensions: &files [pdf, asc, dat, txt, doc, xls, ppt, tgz, csv, png, gif, jpeg, jpg, ico, swf,
                        css, js]
    cache: false
    set_cookie: strip
  - <<: *drupal
    path_regex: *passed
    cache: false

  # Files, with no cookies either way.
  - <<: &cached
      <<: *drupal
      status_ttl: {301: 10m, 404: 10m, 500: 10m,  # and Varnish's default_ttl:
                   200: 2m, 203: 2m, 204: 2m, 300: 2m, 410: 2m, 414: 2m}
      stale_while_revalidate: 6h    # beresp.grace
      stale_if_error: 6h
      ignore_client_no_cache: true
    extensions: *files
    request_headers: {drop: [Cookie]}
    set_cookie: strip

  # Pages. X-Forwarded-For, and relaying all but GET and HEAD, need no setting.
  - <<: *cached
    bypass_cookies: [SESS*, SSESS*, NO_CACHE]
