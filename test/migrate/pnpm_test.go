package migrate

import (
	"strings"
	"testing"
)

func TestPnpmMonorepo(t *testing.T) {
	t.Parallel()
	project := newProject(t, "pnpm")
	// The pinned tools are linked, so that pnpm has nothing to download.
	project.Shell(`sed "s|@TOOLS@|$TOOLS|" package.json.in > package.json &&
		pnpm install --offline --no-frozen-lockfile --config.update-notifier=false &&
		nadle --init && git init -q -b main && git add -A && git commit -qm Start`).Expect(t, 0)

	expectRan(t, project, "build", "app:build math:build words:build")
	if got := project.Shell("node packages/app/dist/index.js").Expect(t, 0).Stdout; got != "42\n" {
		t.Fatalf("the app printed %q", got)
	}
	expectRan(t, project, "test", "app:test words:test")
	expectRan(t, project, "build test", "")
	project.Shell("rm -r packages/*/dist").Expect(t, 0)
	expectRan(t, project, "build test", "")
	expectRan(t, project, "test --affected=main --no-cache", "")

	// The app's own files and outputs stay as they are, yet its test must see the edit.
	const library = "packages/math/src/index.ts"
	project.Write(library, strings.Replace(project.Read(library), "n * 2", "n * 3", 1))
	result := project.Run("test", "--affected=main", "--reporter=agent").Expect(t, 1)
	if !strings.Contains(result.Stdout, "expected 63 to be 42") || strings.Contains(result.Stdout, "words") {
		t.Fatalf("want the app's test to fail, and words left alone: %s", result)
	}
	project.Shell("git checkout -q .").Expect(t, 0)
	expectRan(t, project, "test", "")

	expectRan(t, project, "build --no-cache --filter @demo/words", "words:build")
	expectRan(t, project, "build --no-cache --filter ...@demo/math", "app:build math:build")
}
