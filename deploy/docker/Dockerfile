# NEVER BUILT: no container engine was at hand. Build from the repository's root:
#   docker build -f deploy/docker/Dockerfile -t autotuner .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/autotuner && /opt/autotuner/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/autotuner /opt/autotuner
RUN useradd --system --uid 10001 --user-group autotuner \
    && install -d -o autotuner -g autotuner -m 0700 /var/lib/autotuner /var/cache/autotuner
ENV PATH=/opt/autotuner/bin:$PATH NUMBA_CACHE_DIR=/var/cache/autotuner OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=2
USER 10001
VOLUME ["/var/lib/autotuner", "/var/cache/autotuner"]
EXPOSE 8443
# The daemon is asked on its own loopback, where its certificate's name does not apply.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import httpx; httpx.get('https://127.0.0.1:8443/healthz', verify=False, trust_env=False).raise_for_status()"]
ENTRYPOINT ["autotuner"]
CMD ["serve", "/etc/autotuner/plant.toml", "--listen", "0.0.0.0:8443"]
