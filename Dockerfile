# docker build --build-arg VERSION=$(git describe --tags --always) -t cxstore .

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /cxstore ./cmd/cxstore

# Root certificates, /tmp and a user; no shell.
FROM gcr.io/distroless/static-debian13:nonroot
#checkov:skip=CKV_DOCKER_2:The image also runs one-off commands. Load balancers check /healthz from outside.
COPY --from=build /cxstore /usr/local/bin/cxstore
USER 65532:65532
WORKDIR /home/nonroot

# CXDB's names rank lowest, so a flag or either family of variables overrides these.
ENV CXDB_BIND=0.0.0.0:9009 CXDB_HTTP_BIND=0.0.0.0:9010
EXPOSE 9009 9010
ENTRYPOINT ["/usr/local/bin/cxstore"]
CMD ["serve"]
