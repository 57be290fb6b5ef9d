# The services that minio.yaml and localstack.yaml share. Start one of those.

services:
  frontend:
    build: ..
    command: [serve]
    environment:
      CXSTORE_LISTEN: 0.0.0.0:9009
      CXSTORE_HTTP: 0.0.0.0:9010
      CXSTORE_PEER: 0.0.0.0:9011
      CXSTORE_NO_AUTH: "true" # HAProxy is published on loopback only.
      CXSTORE_ALLOW_HOST: haproxy # Beside localhost; no other name, so no DNS rebinding.
      CXSTORE_PROXY_PROTOCOL: "true"
      CXSTORE_DRAIN_DELAY: 2s # HAProxy notices within one second.
      AWS_ACCESS_KEY_ID: cxstore
      AWS_SECRET_ACCESS_KEY: cxstore-dev
      AWS_REGION: us-east-1
      AWS_EC2_METADATA_DISABLED: "true"
    read_only: true
    stop_grace_period: 60s

  haproxy:
    image: haproxy:3.2-alpine
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports:
      - 127.0.0.1:9009:9009
      - 127.0.0.1:9010:9010
    stop_signal: SIGTERM # The image's own signal waits for every client to leave.
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9010/readyz"]
      interval: 2s
      retries: 30
