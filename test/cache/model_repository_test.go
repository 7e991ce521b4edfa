package cache_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// compile trusts its record and never removes an output, as tsc -b does. js and css write into one folder. format
// and toc write among the user's files. $DURING_X is what the user does while task X runs.
const repository = `
-- .gitignore --
/dist
/record
/site
/out
/edits
/.nadle
-- nadle.config.yaml --
tasks:
  compile:
    run: . ./compile.sh; eval "$DURING_compile"
    inputs: [src]
    outputs: [dirs: dist, files: record]
  pack: { run: "mkdir -p out; cat dist/* > out/all", dependsOn: compile, inputs: [], outputs: [dirs: out] }
  js: { run: "mkdir -p site; cat src/* > site/js", inputs: [src], outputs: [dirs: site] }
  css: { run: "mkdir -p site/css; cat style > site/css/main", inputs: [style], outputs: [dirs: site] }
  format:
    run: sed -i 's/  */ /g' notes/*; eval "$DURING_format"
    inputs: [git: [notes, style]]
    outputs: [dirs: notes]
  toc:
    run: sed -i "1s/.*/$(cat style)/" README.md; eval "$DURING_toc"
    inputs: [style]
    outputs: [README.md]
  all: { dependsOn: [pack, js, css, format, toc] }
-- compile.sh --
[ -d dist ] || mkdir dist
old=; new=
[ ! -f record ] || read -r old < record
for file in src/*; do
  read -r text < $file
  case "$old " in *" $file=$text "*) ;; *) echo $text > dist/${file#src/} ;; esac
  new="$new $file=$text"
done
echo "#$new" > record
-- src/main --
0
-- style --
0
-- notes/first --
-- README.md --
0
-- edits --
`

// workTree is one checkout of the repository.
type workTree struct {
	*harness.Project
	// byHand holds the names in dist that a build by hand wrote. The cache does not remove those.
	byHand map[string]bool
}

// files returns the contents of the files in a folder, by their names.
func (w workTree) files(dir string) map[string]string {
	found := map[string]string{}
	entries, _ := os.ReadDir(w.Path(dir))
	for _, entry := range entries {
		found[entry.Name()] = w.Read(dir + "/" + entry.Name())
	}
	return found
}

func joined(files map[string]string) (text string) {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		text += files[name]
	}
	return text
}

// wrong says how the outputs differ from those of a fresh run, or returns "".
func (w workTree) wrong() string {
	sources, dist := w.files("src"), w.files("dist")
	packed := joined(dist)
	maps.DeleteFunc(dist, func(name, _ string) bool {
		return w.byHand[name] && sources[name] == "" || strings.HasPrefix(name, "mine-")
	})
	title, _, _ := strings.Cut(w.Read("README.md"), "\n")
	want := fmt.Sprintf("%q", []any{sources, packed, joined(sources), w.Read("style"), w.Read("style")})
	got := fmt.Sprintf("%q", []any{dist, w.Read("out/all"), w.Read("site/js"), w.Read("site/css/main"), title + "\n"})
	if got != want {
		return "want " + want + "\ngot  " + got
	}
	return ""
}

// keptFolders matches where a run says that it has moved files.
var keptFolders = regexp.MustCompile(`/\S+/kept/[^/\s]+\d`)

// lost returns a line that the user wrote and that is gone, or "". The file "edits" has each, after its file's name.
// A file in dist, which git ignores, may also have moved to a folder that the run named. Its lines then leave "edits".
func (w workTree) lost(said string) (line string) {
	holds := func(path, text string) bool {
		data, _ := os.ReadFile(path)
		return strings.Contains(string(data), text)
	}
	w.strike(func(name, text string) bool {
		if holds(w.Path(name), text) {
			return false
		}
		isKeptIn := func(dir string) bool { return holds(filepath.Join(dir, name), text) }
		if !strings.HasPrefix(name, "dist/") || !slices.ContainsFunc(keptFolders.FindAllString(said, -1), isKeptIn) {
			line = name + " " + text
		}
		return true
	})
	return line
}

// strike removes lines from the file "edits".
func (w workTree) strike(goes func(name, text string) bool) {
	var rest strings.Builder
	for line := range strings.Lines(w.Read("edits")) {
		if name, text, _ := strings.Cut(line, " "); !goes(name, text) {
			rest.WriteString(line)
		}
	}
	w.Write("edits", rest.String())
}

// TestModelOfARepository lets a user work in two work trees, and checks after each run that none of their bytes is
// lost and that the outputs are those of a fresh run.
func TestModelOfARepository(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(*modelSeed, 1))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	trees := []workTree{{harness.NewProject(t, repository), map[string]bool{}}, {harness.NewProject(t), map[string]bool{}}}
	trees[0].Shell("git init -q; git add -A; git commit -qm start; git worktree add -q "+trees[1].Dir).Expect(t, 0)
	trees[1].Write("edits", "")
	for _, tree := range trees {
		tree.Use(harness.PlainBinary(t))
		tree.Setenv("GOMAXPROCS", "2")
	}
	for i, outcome := range []string{"DONE", "FROM-CACHE"} {
		if result := trees[i].Run("all", "--reporter", "agent"); !strings.Contains(result.Stdout, outcome+" compile") {
			t.Fatalf("want %s in work tree %d, got %s", outcome, i, result)
		}
	}

	w, step := trees[0], 0
	// The hook is a variable for the step's first run, and flags are for that run too.
	var hook string
	var flags []string
	remove := func(names ...string) {
		for _, name := range names {
			check.NoError(t, os.RemoveAll(w.Path(name)))
			w.strike(func(file, _ string) bool { return strings.HasPrefix(file, name+"/") })
		}
	}
	source := func() string { return "src/" + pick("a", "b") }
	edit := func() { w.Write(pick(source(), source(), "src/main", "style"), pick("0\n", "1\n")) }
	write := func(name string) string {
		return fmt.Sprintf("echo line-%d >> %s; echo %[2]s line-%[1]d >> edits", step, name)
	}
	note := func() string { return "notes/" + pick("first", "second", "third", fmt.Sprint(step/50%8)) }
	byHand := func() {
		w.Shell(". ./compile.sh").Expect(t, 0)
		for name := range w.files("src") {
			w.byHand[name] = true
		}
	}
	actions := []func(){
		edit, edit, edit,
		func() { remove(source()) },
		func() { remove(pick("dist", "record", "dist/a", "dist/main", "site", "site/js", "site/css", "out")) },
		func() { remove("dist", "record", "site", "out"); clear(w.byHand) },
		byHand,
		func() { edit(); byHand(); remove(source()) },
		func() { w.Shell(write(pick(note(), "README.md"))).Expect(t, 0) },
		func() { edit(); hook = pick("DURING_format="+write(note()), "DURING_toc="+write("README.md")) },
		func() { edit(); hook = "DURING_compile=" + pick("echo 1 > "+source(), "false") },
		func() { edit(); hook = "DURING_compile=" + write(fmt.Sprint("dist/mine-", step, ".txt")) },
		func() {
			if mine, _ := filepath.Glob(w.Path("dist/mine-*")); len(mine) > 0 {
				w.Shell(write("dist/"+filepath.Base(pick(mine...)))).Expect(t, 0)
			}
		},
		func() { flags = []string{pick("--force", "--no-cache")} },
		func() {
			// The history of one task is lost, so all that it wrote is like a build by hand.
			indexes, _ := filepath.Glob(w.Path(".nadle/nadle-state/index/root_" + pick("compile", "js", "toc", "format")))
			for _, index := range indexes {
				check.NoError(t, os.Remove(index))
			}
			for name := range w.files("dist") {
				w.byHand[name] = true
			}
		},
	}

	outcomes := map[string]int{}
	for ; step < *modelSteps; step++ {
		if random.IntN(8) == 0 {
			w = trees[random.IntN(len(trees))]
		}
		hook, flags = "", nil
		taken := []int{random.IntN(len(actions)), random.IntN(len(actions))}[:1+random.IntN(2)]
		for _, action := range taken {
			actions[action]()
		}
		var log strings.Builder
		failf := func(format string, args ...any) {
			t.Fatalf("seed %d, step %d, actions %v:\n%s\n%s", *modelSeed, step, taken, &log, fmt.Sprintf(format, args...))
		}
		// A run that is disturbed, or that says that it is in doubt, is followed by another.
		for runs := 1; ; runs++ {
			command := w.Command(append([]string{"all", "--parallel", "--reporter", "agent"}, flags...)...)
			if hook != "" {
				command.Env = append(command.Environ(), hook)
			}
			result := w.StartCommand(command).Wait()
			fmt.Fprintln(&log, flags, hook, result)
			if line := w.lost(result.Stderr); line != "" {
				failf("lost %s", line)
			}
			settled := hook == "" && !slices.Contains(flags, "--no-cache") && !strings.Contains(result.Stderr, "not saved")
			hook, flags = "", nil
			if settled {
				if wrong := w.wrong(); wrong != "" || result.Code != 0 {
					failf("%s", wrong)
				}
				for _, outcome := range []string{"DONE", "UP-TO-DATE", "FROM-CACHE"} {
					outcomes[outcome] += strings.Count(result.Stdout, outcome+" compile")
				}
				break
			}
			if runs == 3 {
				failf("the third run was not saved either")
			}
		}
	}
	expectEachOutcome(t, outcomes)
}
