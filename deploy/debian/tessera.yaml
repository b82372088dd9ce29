# After a change: systemctl reload tessera
# `tessera check-config --reference` lists every setting.

listen: 127.0.0.1:8080            # 0.0.0.0:80 for everyone
admin:
  listen: 127.0.0.1:8081          # The status page. Off loopback, add `token_file`.

access_log: /var/log/tessera/access.log

storage:
  memory: 256MiB
  disks:
    # For a path elsewhere, add ReadWritePaths= with `systemctl edit tessera`.
    - {path: /var/cache/tessera, size: 2GiB}

routes:
  - prefix: /
    origin: /var/lib/tessera/media      # A folder, or your origin's URL
