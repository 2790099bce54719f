# From the repository's root: docker build -f docker/Dockerfile -t sketchops .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md /src/
COPY sketchops /src/sketchops
COPY producers /src/producers
COPY consumers /src/consumers
RUN python -m venv /opt/sketchops && /opt/sketchops/bin/pip install --no-cache-dir "/src[avro,protobuf,parquet,msk]"

FROM python:3.12-slim
# The kernel cache is pickled code, so only its user may write to it. Any other user works on a private copy.
RUN useradd --uid 10001 --create-home sketchops && install -d -o sketchops -m 755 /var/cache/sketchops
COPY --from=build /opt/sketchops /opt/sketchops
COPY docker/warm.py /opt/sketchops/warm.py
ENV PATH=/opt/sketchops/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/sketchops \
    SKETCHOPS_HTTP_HOST=0.0.0.0 \
    SKETCHOPS_HTTP_PORT=9464
USER 10001
WORKDIR /home/sketchops
RUN python /opt/sketchops/warm.py
EXPOSE 9464
ENTRYPOINT ["sketchops"]
CMD ["--help"]
