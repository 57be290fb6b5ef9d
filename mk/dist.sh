#!/usr/bin/env bash
# Builds a release archive for each platform, and a file of their checksums.
set -euo pipefail

if (($# < 3)); then
  echo "usage: mk/dist.sh VERSION FOLDER OS/ARCH..." >&2
  exit 2
fi
version=$1 out=$2
shift 2
if [[ ! $version =~ ^[A-Za-z0-9][A-Za-z0-9.+_-]*$ ]]; then
  echo "The version '$version' goes into file names: use letters, digits and . + _ -" >&2
  exit 2
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

archives=()
for platform; do
  name=cxstore_${version}_${platform/\//_}
  echo "Building $out/$name.tar.gz"
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} \
    go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$work/$name/" ./cmd/cxstore
  cp -R LICENSE README.md docs "$work/$name/"
  # COPYFILE_DISABLE keeps macOS from adding its ._ files.
  COPYFILE_DISABLE=1 tar -C "$work" -czf "$out/$name.tar.gz" "$name"
  archives+=("$name.tar.gz")
done

cd "$out"
if command -v sha256sum >/dev/null; then
  sha256sum "${archives[@]}"
else
  shasum -a 256 "${archives[@]}"
fi | tee SHA256SUMS
