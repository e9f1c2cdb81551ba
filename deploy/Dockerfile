# From the repository's root: docker build -f deploy/Dockerfile -t advisor .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY advisor advisor
COPY simulator simulator
COPY config config
RUN python -m venv /opt/advisor && /opt/advisor/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --home-dir /var/lib/advisor --shell /usr/sbin/nologin advisor \
    && install --directory --owner advisor --group advisor --mode 0700 /var/lib/advisor
COPY --from=build /opt/advisor /opt/advisor
ENV PATH=/opt/advisor/bin:$PATH \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    ADVISOR_STATE__DIR=/var/lib/advisor \
    ADVISOR_HTTP__LISTEN=0.0.0.0:9464
USER 10001:10001
VOLUME /var/lib/advisor
EXPOSE 4841 9464
# With TLS or another port, replace this check.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["advisor"]
CMD ["run", "/etc/advisor/advisor.toml"]
