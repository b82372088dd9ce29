# From the root of the checkout: docker build -f docker/Dockerfile -t tessera .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY . .
RUN ./dev package

FROM ${BASE} AS runtime
# A fixed id, so that volumes keep their owner from one image to the next.
RUN groupadd --gid 10001 tessera \
 && useradd --uid 10001 --gid tessera --no-create-home --shell /usr/sbin/nologin tessera
COPY --from=build /src/build/tessera_*.deb /tmp/
RUN apt-get update \
 && apt-get install -y --no-install-recommends curl /tmp/tessera_*.deb \
 && rm -rf /tmp/tessera_*.deb /var/lib/apt/lists/*
COPY docker/entrypoint /usr/local/bin/entrypoint
USER 10001:10001
VOLUME /var/cache/tessera
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s CMD ["entrypoint", "health"]
ENTRYPOINT ["entrypoint"]
CMD ["serve"]

FROM ${BASE} AS demo-media
RUN apt-get update && apt-get install -y --no-install-recommends ffmpeg python3-numpy python3-pil
COPY tests/tools/demo /demo
RUN python3 /demo/site_files.py /srv/demo

# The origin in compose.yaml.
FROM runtime AS demo-origin
COPY --from=demo-media /srv/demo /srv/demo

# The last stage is what a plain build makes.
FROM runtime
