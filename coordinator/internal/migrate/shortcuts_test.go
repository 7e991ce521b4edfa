package migrate

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestRootScriptsBecomeShortcuts(t *testing.T) {
	const others = `"libs": "turbo run build -F ./p/*", "prelibs": "echo a; echo b", "plain": "tsc"`
	for line, want := range map[string]string{
		"turbo run build --filter=./p/*":                   "nadle build --filter './p/*'",
		"npx turbo build -F '!lib' -F app... -- --x 'a b'": "nadle build --filter app... --filter '!lib' -- --x 'a b'",
		"turbo run build app#build --continue=always --force --no-daemon --concurrency 3": "nadle build app#build " +
			"--parallel --continue --force --concurrency=3",
		`turbo run build --filter="...[$BASE]" --affected`: `nadle build --filter "...[$BASE]" --affected`,
		"turbo build --remote-cache-timeout 90 --cache local:rw,remote:r --log-order grouped --output-logs=new-only": "" +
			"nadle build --remote-cache-timeout=90 --remote-cache-read-only --output-style=grouped --no-replay-logs",
		"turbo build --dry=json --remote-cache-timeout=0": "nadle build --dry-run --json",
		"turbo watch build":                                    "nadle build --watch",
		"A=1 dotenv -e .env -- turbo build > log":              "A=1 dotenv -e .env -- nadle build > log",
		"pnpm -r build --fix":                                  "nadle build -- --fix",
		"pnpm --filter app run --if-present build":             "nadle build --filter app",
		"pnpm --parallel build":                                "nadle build",
		"pnpm -r --include-workspace-root build":               "nadle build",
		"cd p/app && npm run build -- -x":                      "nadle build --filter ./p/app -- -x",
		"pnpm -C p/app build":                                  "nadle build --filter ./p/app",
		"npm run build -w lib -w p -- --fix":                   "nadle build --filter lib --filter './p/*' -- --fix",
		"yarn workspace app build -x":                          "nadle build --filter app -- -x",
		"yarn workspaces run build":                            "nadle build",
		"yarn workspaces foreach -Apt --exclude lib run build": "nadle build --filter '!lib'",
		"bun run --filter '*' build":                           "nadle build --filter '*'",
		"lerna run build --scope app --no-bail":                "nadle build --filter app --continue",
		"pnpm plain && pnpm libs && changeset publish": "pnpm plain && (echo a; echo b) && nadle build --filter './p/*' " +
			"&& changeset publish",
		// These have no equal, and stay as they are.
		"turbo build --graph": "turbo build --graph",
		"turbo gen":           "turbo gen",
		"turbo run $TASK":     "turbo run $TASK",
		// These are plain scripts.
		"cd other && pnpm libs":     "",
		"pnpm -r publish":           "",
		"pnpm -F app tsc":           "",
		"pnpm add -D turbo":         "",
		"rm -rf .turbo && nx-thing": "",
	} {
		config, err := plan(t, monorepo+"-- package.json --\n"+
			`{"workspaces": ["p/*"], "scripts": {`+others+`, "it": `+literal(line)+"}}")
		check.NoError(t, err)
		wanted := "it: " + literal(want)
		if want == "" {
			wanted = `"//#it": {}`
		}
		if !strings.Contains(config.Text, wanted) {
			t.Errorf("for %s, want %s in:\n%s", line, wanted, config.Text)
		}
	}
}

func TestAShortcutLeavesOutTheRootsOwnScript(t *testing.T) {
	config, err := plan(t, monorepo+"-- package.json --\n"+
		`{"workspaces": ["p/*"], "scripts": {"build": "tsc", "all": "pnpm -r build"}}`)
	check.NoError(t, err)
	if !strings.Contains(config.Text, `all: "nadle build --filter '!//'"`) {
		t.Error(config.Text)
	}
}
