#!/usr/bin/env bash
# Runs MinIO and two frontends on this machine until Ctrl-C. "make dev" calls it.
set -euo pipefail

if (($# != 3)); then
  echo "usage: localstack/dev.sh CXSTORE MINIO FOLDER" >&2
  exit 2
fi
cxstore=$1 minio=$2 dir=$3

# MinIO's port, then the protocol and HTTP ports of each frontend.
read -ra ports <<<"${DEV_PORTS:-9000 9009 9010 9019 9020}"
frontends=()
minio_pid=

fail() {
  echo "$*" >&2
  exit 1
}

# Frontends go first, because the last of them writes a checkpoint.
stop() {
  trap '' INT TERM HUP
  for pid in ${frontends[@]+"${frontends[@]}"} $minio_pid; do
    # The id of one that has ended may be another program's by now.
    grep -qx "$pid" <<<"$(jobs -pr)" && kill "$pid" || continue
    wait "$pid" || true
  done
}

# start NAME PORT PATH COMMAND... returns, with $! set, once PATH answers 200.
start() {
  local name=$1 url=http://127.0.0.1:$2$3 log=$dir/$1.log
  shift 3
  # Job control gives it a process group of its own, which Ctrl-C does not reach.
  set -m
  "$@" >"$log" 2>&1 </dev/null &
  set +m
  if [[ $name == minio ]]; then minio_pid=$!; else frontends+=($!); fi

  until curl --noproxy '*' --fail --silent --max-time 5 --output /dev/null "$url"; do
    kill -0 $! 2>/dev/null || fail "$name did not start. From $log:"$'\n'"$(tail -n 20 "$log")"
    sleep 0.1
  done
}

start_frontend() {
  start "$1" "$3" /readyz "$cxstore" serve --listen "127.0.0.1:$2" --http "127.0.0.1:$3" \
    --bucket "minio+http://127.0.0.1:${ports[0]}/cxstore"
}

command -v curl >/dev/null || fail "This needs curl."
[[ ${ports[*]-} =~ ^([1-9][0-9]*\ ){4}[1-9][0-9]*$ ]] ||
  fail "DEV_PORTS takes five ports, such as \"9000 9009 9010 9019 9020\"."
for port in "${ports[@]}"; do
  if (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null; then
    fail "Port $port is in use. Free it, or choose others: make dev DEV_PORTS=\"9100 9109 9110 9119 9120\""
  fi
done

# Settings meant for a real store, its keys above all, must not reach this one.
unset "${!AWS_@}" "${!MINIO_@}" CXSTORE_TOKENS CXSTORE_TOKEN_LIST CXSTORE_PEER CXSTORE_ADVERTISE
export MINIO_ROOT_USER=cxstore MINIO_ROOT_PASSWORD=cxstore-dev MINIO_UPDATE=off MINIO_BROWSER=off
export AWS_ACCESS_KEY_ID=$MINIO_ROOT_USER AWS_SECRET_ACCESS_KEY=$MINIO_ROOT_PASSWORD AWS_EC2_METADATA_DISABLED=true

trap stop EXIT
trap 'echo; echo "Stopping. The data stays in $dir."; exit 0' INT TERM HUP

mkdir -p "$dir/minio/cxstore" # MinIO takes a folder as a bucket.
start minio "${ports[0]}" /minio/health/cluster \
  "$minio" server --quiet --address "127.0.0.1:${ports[0]}" --certs-dir "$dir/certs" "$dir/minio"
start_frontend frontend-1 "${ports[1]}" "${ports[2]}"
start_frontend frontend-2 "${ports[3]}" "${ports[4]}"

cat <<EOT
Two frontends are serving one store.

  frontend-1  protocol 127.0.0.1:${ports[1]}, viewer http://127.0.0.1:${ports[2]} (process ${frontends[0]})
  frontend-2  protocol 127.0.0.1:${ports[3]}, viewer http://127.0.0.1:${ports[4]} (process ${frontends[1]})
  MinIO       http://127.0.0.1:${ports[0]}, bucket cxstore, keys $MINIO_ROOT_USER and $MINIO_ROOT_PASSWORD (process $minio_pid)
  Logs        $dir/*.log

Write through one and read through the other:

  $cxstore append --addr 127.0.0.1:${ports[1]} new hello
  $cxstore log --addr 127.0.0.1:${ports[3]} 1

Ctrl-C stops them all.
EOT

wait "$minio_pid" || true
fail "MinIO has stopped. See $dir/minio.log."
