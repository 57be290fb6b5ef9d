# MinIO from source: its last official image lacks fixes to conditional writes.
# MinIO is under the AGPL; cxstore runs it and never links it.

FROM golang:1.26 AS build
RUN CGO_ENABLED=0 go install github.com/minio/minio@v0.0.0-20260212201848-7aac2a2c5b7c

FROM alpine:3.22
COPY --from=build /go/bin/minio /usr/local/bin/minio

# A new volume starts as a copy of /data, and MinIO takes a folder as a bucket.
RUN adduser -D minio && mkdir -p /data/cxstore && chown -R minio /data
USER minio

ENV MINIO_UPDATE=off MINIO_BROWSER=off
HEALTHCHECK --interval=2s --retries=30 CMD ["wget", "-q", "-O", "/dev/null", "http://127.0.0.1:9000/minio/health/cluster"]
CMD ["minio", "server", "--address", ":9000", "/data"]
