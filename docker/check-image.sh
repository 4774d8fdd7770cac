#!/usr/bin/env bash
# Builds docker/Dockerfile with Buildah, and runs the image's default command.
#
# It needs no container engine and no registry: the base image is made by debootstrap. Run it as
# root on x86-64 Linux. Any arguments go to `buildah bud`, such as --volume for a proxy's
# certificates. Everything that it makes is in a temporary folder, and is removed.
set -euo pipefail
cd "$(dirname "$0")/.."

for tool in buildah debootstrap; do
    command -v $tool >/dev/null || { echo "Install $tool first: apt-get install $tool" >&2; exit 1; }
done
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
export BUILDAH_ISOLATION=chroot
build() { buildah --storage-driver vfs --root "$work/images" --runroot "$work/run" "$@"; }

debootstrap --variant=minbase trixie "$work/debian" >"$work/debootstrap.log" ||
    { tail "$work/debootstrap.log" >&2; exit 1; }
base=$(build from scratch)
build add --quiet "$base" "$work/debian" /
build commit --quiet --rm "$base" localhost/debian-base

build bud --from localhost/debian-base --pull-never -f docker/Dockerfile -t mixedelas "$@" .

mapfile -t default < <(build inspect --type image \
    --format '{{range .OCIv1.Config.Cmd}}{{println .}}{{end}}' mixedelas | grep .)
container=$(build from --pull-never mixedelas)
timeout 1800 buildah --storage-driver vfs --root "$work/images" --runroot "$work/run" \
    run "$container" -- "${default[@]}"
build run "$container" -- ls -R /results
echo "The image was built, and its default command ran."
