# Two frontends behind HAProxy, on MinIO:
#
#   docker compose -f localstack/minio.yaml up --build --wait

name: cxstore-minio

services:
  minio:
    build: minio
    environment:
      MINIO_ROOT_USER: cxstore
      MINIO_ROOT_PASSWORD: cxstore-dev
    volumes:
      - data:/data
    ports:
      - 127.0.0.1:9000:9000

  frontend-1: &frontend
    extends: { file: services.yaml, service: frontend }
    environment:
      CXSTORE_BUCKET: minio+http://minio:9000/cxstore
    depends_on:
      minio: { condition: service_healthy }

  frontend-2: *frontend

  haproxy:
    extends: { file: services.yaml, service: haproxy }
    depends_on: [frontend-1, frontend-2]

volumes:
  data:
