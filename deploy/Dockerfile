# Build from the repository's root: docker build -f deploy/Dockerfile -t hedgebid .

FROM python:3.12-slim AS build
RUN python -m venv /opt/hedgebid
WORKDIR /src
COPY requirements.lock ./
RUN /opt/hedgebid/bin/pip install --no-cache-dir --require-hashes -r requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY agents agents
COPY broker broker
COPY hedgebid hedgebid
COPY marketplace marketplace
RUN /opt/hedgebid/bin/pip install --no-cache-dir --no-deps .

FROM python:3.12-slim
COPY --from=build /opt/hedgebid /opt/hedgebid
# The solver is compiled into the cache on first start, under whichever user the container has.
RUN useradd --uid 10001 --no-create-home hedgebid \
    && install -d -o hedgebid -m 700 /var/lib/hedgebid \
    && install -d -m 1777 /var/cache/hedgebid
ENV PATH=/opt/hedgebid/bin:$PATH \
    HEDGEBID_DIR=/var/lib/hedgebid \
    NUMBA_CACHE_DIR=/var/cache/hedgebid \
    PYTHONUNBUFFERED=1
USER 10001
ENTRYPOINT ["hedgebid"]
CMD ["up"]
