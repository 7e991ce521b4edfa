package cause

import (
	"archive/zip"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// examine returns the excerpt of 1,500 bytes and the diagnostics, for a task in the folder app that has some files.
func examine(t *testing.T, log string, files ...string) (excerpt string, diagnostics []string) {
	t.Helper()
	root := t.TempDir()
	dir := filepath.Join(root, "app")
	for _, file := range files {
		check.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, file)), 0o777))
		check.NoError(t, os.WriteFile(filepath.Join(dir, file), nil, 0o666))
	}
	lines := strings.Split(strings.ReplaceAll(log, "<dir>", dir), "\n")
	found := Find(lines, root, dir)
	for _, line := range found.Excerpt(1500, 30, func(line Line) int { return len(line.Text) }) {
		if len(lines[line.Number-1]) <= lineBytes && line.Text != lines[line.Number-1] {
			t.Errorf("line %d is not %q", line.Number, line.Text)
		}
		excerpt += line.Text + "\n"
	}
	for _, d := range found.Diagnostics {
		diagnostics = append(diagnostics, fmt.Sprintf("%s:%d:%d %s", d.File, d.Line, d.Column, d.Message))
	}
	return excerpt, diagnostics
}

// Each log in testdata/logs.zip is a real tool's output, without colour, for 60 to 200 cases of which one is wrong.
// The others pass or get a warning, and most have "error" in their names. <dir> stands for the tool's folder.
func TestRealLogs(t *testing.T) {
	logs, err := zip.OpenReader("testdata/logs.zip")
	check.NoError(t, err)
	defer logs.Close()
	for tool, want := range map[string]struct{ shown, diagnostic string }{
		"tsc":        {"TS2322", "error70.ts:1:14 error TS2322: Type 'string' is not assignable to type 'number'."},
		"tsc-pretty": {"~~~", "error70.ts:1:14 error TS2322: Type 'string' is not assignable to type 'number'."},
		"eslint":     {"f30.js", "f30.js:9:1 error 'missing' is not defined no-undef"},
		"vitest":     {"+ 5", "sum.test.js:73:15 AssertionError: expected 5 to be 4 // Object.is equality"},
		"jest": {"Received: 5", "sum.test.js:72:15 ● adds numbers expect(received).toBe(expected) " +
			"// Object.is equality Expected: 4 Received: 5"},
		"node":     {"actual: 5", "sum.test.mjs:73:10 AssertionError [ERR_ASSERTION]: 5 == 4"},
		"node-tap": {"actual: 5", "sum.test.mjs:72:1 error: '5 == 4'"},
		"mocha":    {"adds numbers", "sum.test.js:73:10 AssertionError [ERR_ASSERTION]: 5 == 4"},
		"go":       {"--- FAIL: TestSum", "sum/sum_test.go:73:0 got 5, want 4"},
		"pytest":   {"assert 2+3 == 4", "test_sum.py:72:0 E assert (2 + 3) == 4"},
		"unittest": {"FAIL: test_sum", "test_sum.py:74:0 AssertionError: 5 != 4"},
		"gcc":      {"return undeclared", "main.c:71:22 error: ‘undeclared’ undeclared (first use in this function)"},
		"rust":     {"found `&str`", "src/main.rs:72:17 error[E0308]: mismatched types"},
		"java":     {`return "x"`, "Main.java:73:0 error: incompatible types: String cannot be converted to int"},
		"cargo": {"left: 5", "src/lib.rs:71:33 thread 'handles_error_70' (1) panicked at src/lib.rs:71:33: " +
			"assertion `left == right` failed left: 5 right: 4"},
		"go-panic": {"--- FAIL", "a_test.go:73:0 panic: assignment to entry in nil map [recovered, repanicked]"},
		"make":     {"cannot stat", "Makefile:143:0 make: *** [Makefile:143: t70] Error 1"},
		"prove":    {"got: '5'", "t/a.t:72:0 # Failed test 'handles error 70'"},
		"perl":     {"Can't call", `die.pl:3:0 Can't call method "go" on an undefined value at die.pl line 3.`},
		"tcl":      {"nosuch", `a.tcl:2:0 invalid command name "nosuch"`},
		"shellcheck": {"SC1072", "s30.sh:2:0 ^-- SC1073 (error): Couldn't parse this test expression. " +
			"Fix to allow more checks."},
		"biome":     {"noDebugger", "f30.js:1:1 × This is an unexpected use of the debugger statement."},
		"oxlint":    {"debugger;", "f30.js:1:1 x eslint(no-debugger): `debugger` statement is not allowed"},
		"stylelint": {"c30.css", `c30.css:1:12 ✖ Unexpected invalid hex color "#zz" color-no-invalid-hex`},
	} {
		t.Run(tool, func(t *testing.T) {
			log, err := fs.ReadFile(logs, tool+".log")
			check.NoError(t, err)
			file, _, _ := strings.Cut(want.diagnostic, ":")
			excerpt, diagnostics := examine(t, string(log), file, "a/sum_test.go", "s31.sh", "f0.js")
			check.Lines(t, diagnostics, "app/"+want.diagnostic)
			if !strings.Contains(excerpt, want.shown) || strings.Contains(excerpt, "expected failure") {
				t.Errorf("the excerpt is:\n%s", excerpt)
			}
		})
	}
}

func TestACauseIsFoundAmongNoise(t *testing.T) {
	wide := strings.Repeat("x ", 9000) + "error: far right" + strings.Repeat(" y", 9000)
	for noise, cause := range map[string]string{
		"copied asset %d": "the moon is in the wrong phase",
		"ERROR retrying request %d (as the test asks)": "schema drift in table users",
		"warning: cannot inline f%d":                   "ld: undefined reference to `main'",
		"  ✓ reports error: case %d":                   "Error: boom",
		"INFO error count %d":                          "panic: nil map",
		"step %d: 0 errors":                            wide,
	} {
		var lines []string
		for i := range 4000 {
			lines = append(lines, fmt.Sprintf(noise, i))
		}
		excerpt, _ := examine(t, strings.Join(slices.Insert(lines, 2000, cause), "\n"))
		if want := strings.Trim(cause, "xy "); !strings.Contains(excerpt, want) {
			t.Errorf("%q is missing from:\n%s", want, excerpt)
		}
	}
}

func TestPlacesAreTheProjectsFiles(t *testing.T) {
	const page = "my app/(shop)/[id]/page.tsx"
	_, diagnostics := examine(t, page+`(3,5): error TS1: no
error: http://example.com:8080 is down
../../outside.c:1:1: error: elsewhere
node_modules/x/index.js:1:1: error: in a library
../lib/a.c:2:7: fatal error: next door`, page)
	check.Lines(t, diagnostics, "app/"+page+":3:5 error TS1: no", "lib/a.c:2:7 fatal error: next door")
}
