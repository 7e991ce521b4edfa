#!/bin/sh
# Builds a copy of this example three times with the `nadle` on PATH, so that every demo starts with no cache.
set -eu

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -R "$(dirname "$0")/." "$copy/example"
cd "$copy/example"
# What nadle keeps in the user's cache folder goes away with the copy.
export XDG_CACHE_HOME="$copy/cache"
rm -rf node_modules packages/*/dist

show() {
  echo "\$ $*"
  "$@"
}

echo "# The first build runs every task, in dependency order."
show nadle build --reporter=agent
echo
echo "# Nothing has changed, so no package is built."
show nadle build --reporter=agent
echo
echo "# A deleted output comes back from the cache."
show rm -r packages/site/dist
show nadle build --reporter=agent
show ls packages/site/dist
