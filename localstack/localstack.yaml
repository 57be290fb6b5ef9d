# Two frontends behind HAProxy, on LocalStack's S3, which forgets all when it stops:
#
#   docker compose -f localstack/localstack.yaml up --build --wait

name: cxstore-localstack

services:
  localstack:
    image: localstack/localstack:4.14.0 # The last version that needs no account.
    environment:
      SERVICES: s3
      DISABLE_EVENTS: "1"
    volumes:
      - ./make-bucket.sh:/etc/localstack/init/ready.d/make-bucket.sh:ro
    ports:
      - 127.0.0.1:4566:4566
    healthcheck:
      test: [CMD, awslocal, s3api, head-bucket, --bucket, cxstore]
      interval: 2s
      retries: 60

  frontend-1: &frontend
    extends: { file: services.yaml, service: frontend }
    environment:
      CXSTORE_BUCKET: s3://cxstore
      AWS_ENDPOINT_URL: http://localstack:4566
    depends_on:
      localstack: { condition: service_healthy }

  frontend-2: *frontend

  haproxy:
    extends: { file: services.yaml, service: haproxy }
    depends_on: [frontend-1, frontend-2]
