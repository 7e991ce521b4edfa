package test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// copyExample copies docs/example, less what a run there has left.
func copyExample(t *testing.T) *harness.Project {
	t.Helper()
	project := harness.NewProject(t)
	check.NoError(t, os.CopyFS(project.Dir, os.DirFS(filepath.Join(harness.Root(t), "docs", "example"))))
	project.Shell("rm -rf node_modules packages/*/dist").Expect(t, 0)
	return project
}

func TestDemo(t *testing.T) {
	t.Parallel()
	const want = `# The first build runs every task, in dependency order.
$ nadle build --reporter=agent
Copy src/index.js -> dist/index.js
DONE units:build <time>
Converted 2 recipes
DONE recipes:build <time>
Rendered dist/index.html
DONE site:build <time>
DONE build <time>
SUCCESS in <time> (done 4)
# Nothing has changed, so no package is built.
$ nadle build --reporter=agent
UP-TO-DATE units:build
UP-TO-DATE recipes:build
UP-TO-DATE site:build
DONE build <time>
SUCCESS in <time> (done 1 up-to-date 3)
# A deleted output comes back from the cache.
$ rm -r packages/site/dist
$ nadle build --reporter=agent
UP-TO-DATE units:build
UP-TO-DATE recipes:build
FROM-CACHE site:build
DONE build <time>
SUCCESS in <time> (done 1 up-to-date 2 cached 1)
$ ls packages/site/dist
index.html`
	project := copyExample(t)
	const listFiles = "find . $TMPDIR -mindepth 1 | sort"
	before := project.Shell(listFiles).Stdout
	for range 2 {
		result := project.Shell("sh demo.sh").Expect(t, 0)
		if got := strings.Join(project.Normalize(result.Stdout+result.Stderr), "\n"); got != want {
			t.Fatal(check.Diff(want, got))
		}
	}
	if after := project.Shell(listFiles).Stdout; after != before {
		t.Errorf("the demo left files behind:\n%s", check.Diff(before, after))
	}
}

func TestExamplePassesAnEditDownstream(t *testing.T) {
	t.Parallel()
	const page, library = "packages/site/dist/index.html", "packages/units/src/index.js"
	project := copyExample(t)
	expectWater := func(amount string) {
		t.Helper()
		expectSummary(t, project.Run("build", "--reporter=agent"), "(done 4)")
		if got := project.Read(page); !strings.Contains(got, "<li>"+amount+" ml water</li>") {
			t.Fatalf("want %s ml of water in:\n%s", amount, got)
		}
	}
	expectWater("960")
	project.Write(library, strings.Replace(project.Read(library), "240", "250", 1))
	expectWater("1000")

	project.Run("clean").Expect(t, 0)
	if project.Exists(page) {
		t.Error("clean left the page")
	}
}

func TestExampleTestsItsServer(t *testing.T) {
	t.Parallel()
	project := copyExample(t)
	test := func(code int) string { return project.Run("site:test", "--reporter=agent").Expect(t, code).Stdout }
	check.InOrder(t, test(0), "DONE site:build", "READY site:serve", "DONE site:test", "DONE site:serve")
	check.Contains(t, test(0), "SKIPPED site:serve")
	check.NoError(t, os.Remove(project.Path("packages/recipes/src/pancakes.txt")))
	check.Contains(t, test(1), "FAILED site:test")
}
