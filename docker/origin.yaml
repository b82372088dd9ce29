# Stands in for your origin: it serves the demo's folder and stores nothing.
listen: 0.0.0.0:8080
storage: {memory: 0}
routes:
  - origin: /srv/demo
    images: {enabled: false}
    response_headers:
      set: {Cache-Control: max-age=3600}
