#!/usr/bin/env bash
# Builds the release from its stored source, and has it write the fixtures of this platform: record.sh FOLDER
set -euo pipefail
umask 022
here=$(cd "$(dirname "$0")" && pwd)
fixtures=$(mkdir -p "$1" && cd "$1" && pwd)
work=$(cd "$(mktemp -d)" && pwd -P)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT

# pack ARCHIVE PATH... leaves the names of users out of the archive.
pack() { tar --numeric-owner -cf - "${@:2}" | gzip -9n > "$1"; }

mkdir "$work/source" "$work/artifacts"
tar -xozf "$here/testdata/source.tar.gz" -C "$work/source"
binary=$work/nadle
CGO_ENABLED=0 GOWORK=off go -C "$work/source" build -buildvcs=false -ldflags='-s -w' -o "$binary" ./cmd/nadle

# This server has no artifacts, and keeps each upload as TEAM/KEY.
cd "$work/artifacts"
exec 3< <(exec node -e '
  const server = http.createServer(async (request, response) => {
    if (request.method !== "PUT") return response.writeHead(404).end();
    const url = new URL(request.url, "http://127.0.0.1");
    const team = url.searchParams.get("slug");
    fs.mkdirSync(team, { recursive: true });
    await fs.promises.writeFile(path.join(team, path.basename(url.pathname)), request);
    response.end("{}");
  }).listen(0, "127.0.0.1", () => console.log(String(process.pid), String(server.address().port)));')
read -r server port <&3

checkout() { cp -RP "$here/testdata/project" "$work/$1" && cd "$work/$1" && git init -q; }
nadle() { env -i PATH="$PATH" HOME="$work" FLAVOR=plain "${settings[@]}" "$binary" --reporter="${reporter:-agent}" "$@"; }

for team in signed unsigned; do
  checkout $team
  settings=("NADLE_REMOTE_CACHE=http://127.0.0.1:$port" "NADLE_REMOTE_CACHE_TEAM=$team")
  [ $team = unsigned ] || settings+=(NADLE_REMOTE_CACHE_SIGNING_KEY=fixture)
  nadle check -- --strict
done

# The agent reporter would leave out the lines of a long key.
checkout keys
settings=(NADLE_DEBUG_CACHE_KEY=1)
reporter=default nadle check -- --strict 2>&1 > /dev/null |
  sed -n 's/^key \(.*\): = /\1 /p' | LC_ALL=C sort > "$fixtures/keys.txt"

# The first run lacks an input, so the cache gets an older entry that lacks an output.
checkout project
settings=(CI=1)
mv src/two.txt "$work"
nadle check -- --strict
mv "$work/two.txt" src
nadle check -- --strict
if nadle resume; then
  echo "The task resume has to fail, so that its checkpoint stays." >&2
  exit 1
fi

# The snapshot holds the checkout's path and the environment, and only ever serves the binary that wrote it.
rm -r .git node_modules/.cache/nadle/nadle-state/snapshot-*
if grep -rlF "$work" .; then
  echo "These files hold a path of this machine." >&2
  exit 1
fi
pack "$fixtures/project.tar.gz" .
cd "$work/artifacts"
pack "$fixtures/artifacts.tar.gz" signed unsigned
