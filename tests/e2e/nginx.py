"""Debian's nginx as an origin that serves a folder, with nothing configured for caches."""

import contextlib
import socket
import subprocess

from clients import wait_until

CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
  include /etc/nginx/mime.types;
  default_type application/octet-stream;
  access_log off;
  sendfile on;
  client_body_temp_path body;
  proxy_temp_path proxy;
  fastcgi_temp_path fastcgi;
  uwsgi_temp_path uwsgi;
  scgi_temp_path scgi;
  {servers}
}}
"""
SERVER = "server {{ listen 127.0.0.1:{port}; server_name {name}; root {root}; {directives} }}"


@contextlib.contextmanager
def serving(root, scratch, hosts=None, directives=""):
    """Gives the URL. `hosts` maps names to roots of their own; `directives` go in each server."""
    with socket.socket() as reserved:
        # Nothing else is given this port while it is bound, and nginx may still listen on it.
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        servers = [SERVER.format(port=port, name=name, root=folder, directives=directives)
                   for name, folder in {'""': root, **(hosts or {})}.items()]
        (scratch / "nginx.conf").write_text(CONFIG.format(servers="\n".join(servers)))
        process = subprocess.Popen(
            ["/usr/sbin/nginx", "-p", scratch, "-c", "nginx.conf", "-e", "stderr"])
        try:
            wait_until((scratch / "nginx.pid").exists, "nginx listening")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()
            process.wait()
