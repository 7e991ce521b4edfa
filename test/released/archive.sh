#!/usr/bin/env bash
# Stores the release's source and its Go API in testdata, so that no test needs the history. This script does.
set -euo pipefail
release=a244c98
cd "$(dirname "$0")/../.."
testdata=$PWD/test/released/testdata
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git archive "$release" -- go.mod go.sum cmd coordinator protocol reporters tasks worker docs/go-plugin \
  ':!*_test.go' ':!*/testdata/*' | gzip -9n > "$testdata/source.tar.gz"
git archive "$release" | tar -xf - -C "$work"
go -C .ci/apidiff run . -record "$work" "$testdata/api.zip"
