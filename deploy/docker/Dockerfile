# From the project's root: docker build -f deploy/docker/Dockerfile -t gcxgc-streamer .
FROM python:3.11.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY streamer streamer
COPY services services
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt '.[all]'

FROM python:3.11.11-slim-bookworm
COPY --from=build /opt/venv /opt/venv
# The user is the one that Prometheus' image has, so that both can read the token.
RUN install -d -o 65534 -g 65534 /results /cache /keys
USER 65534:65534
ENV PATH=/opt/venv/bin:$PATH NUMBA_CACHE_DIR=/cache/numba MPLCONFIGDIR=/cache/matplotlib
EXPOSE 8350
# The first start compiles the kernels.
HEALTHCHECK --start-period=5m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8350); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["streamer"]
CMD ["serve", "--out", "/results", "--config", "/config/config.toml"]
