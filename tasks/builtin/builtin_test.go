package builtin

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

type object = map[string]any

// bench is a working directory and the outside of the tasks that run in it.
type bench struct {
	tasks.Context
	t          *testing.T
	ctx        context.Context
	dir        string
	env        []string
	printed    strings.Builder
	progress   []protocol.Progress
	onProgress func()
}

func newBench(t *testing.T, files map[string]string) *bench {
	b := &bench{t: t, ctx: t.Context(), dir: filepath.Join(t.TempDir(), "work"), onProgress: func() {}}
	check.NoError(t, os.Mkdir(b.dir, 0o755))
	for name, content := range files {
		check.NoError(t, os.MkdirAll(filepath.Dir(b.path(name)), 0o755))
		check.NoError(t, os.WriteFile(b.path(name), []byte(content), 0o644))
	}
	return b
}

func (b *bench) Print(_ protocol.Channel, data []byte) { b.printed.Write(data) }

func (b *bench) Progress(progress protocol.Progress) {
	b.progress = append(b.progress, progress)
	b.onProgress()
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) run(task string, options any) error {
	encoded, err := json.Marshal(options)
	check.NoError(b.t, err)
	b.progress = nil
	return Run(b.ctx, b, tasks.Invocation{Type: task, Options: encoded, WorkingDir: b.dir, Env: b.env})
}

func (b *bench) fails(task string, options any, message string) {
	b.t.Helper()
	failure := protocol.AsFailure(b.run(task, options))
	if failure == nil || failure.Type != protocol.TaskExecutionError || !strings.Contains(failure.Message, message) {
		b.t.Errorf("%s %v: got %v, want %s", task, options, failure, message)
	}
}

// holds checks all that is below a folder, as "name=content" and "name>target".
func (b *bench) holds(folder, want string) {
	b.t.Helper()
	var got []string
	err := filepath.WalkDir(b.path(folder), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name := relative(b.path(folder), path)
		if target, err := os.Readlink(path); err == nil {
			got = append(got, name+">"+target)
			return nil
		}
		content, err := os.ReadFile(path)
		got = append(got, name+"="+string(content))
		return err
	})
	if !absent(err) {
		check.NoError(b.t, err)
	}
	if strings.Join(got, " ") != want {
		b.t.Errorf("%s holds %.100q, want %s", folder, got, want)
	}
}

func TestSplitArguments(t *testing.T) {
	for line, want := range map[string][]string{
		"":               nil,
		"  a   b \n":     {"a", "b"},
		`a\ b\ c d`:      {"a b c", "d"},
		`a\ \ b`:         {"a  b"},
		`'a b' c\d e\`:   {"'a", "b'", `c\d`, `e\`},
		"tab\tstays one": {"tab\tstays", "one"},
	} {
		if got := splitArguments(line); !slices.Equal(got, want) {
			t.Errorf("%q: got %q", line, got)
		}
	}
}

func TestBadOptionsChangeNothing(t *testing.T) {
	b := newBench(t, map[string]string{"a": "1"})
	for _, c := range []struct{ task, options, message string }{
		{"NoTask", `{}`, "no built-in task type 'NoTask'"},
		{"ExecTask", `"ls"`, `Invalid options for ExecTask: expected an object, received "ls".`},
		{"ExecTask", `null`, "The 'command' option is required."},
		{"ExecTask", `{"command":["ls"]}`,
			`Invalid value for the 'command' option of ExecTask: expected a non-empty string, received ["ls"].`},
		{"ExecTask", `{"command":"ls","args":[null]}`, "'args' option"},
		{"NodeTask", `{}`, "The 'script' option is required."},
		{"NpmTask", `{}`, "The 'args' option is required."},
		{"PnpmTask", `{"args":[],"filter":7}`, "'filter' option"},
		{"CopyTask", `null`, "The 'into' option is required."},
		{"CopyTask", `{"from":"a","into":""}`, "The 'into' option is required."},
		{"CopyTask", `{"into":"out"}`, "The 'from' option is required."},
		{"CopyTask", `{"from":"a","into":"out","to":"b"}`, "cannot be used together"},
		{"CopyTask", `{"from":[""],"into":"out"}`, "'from' option"},
		{"CopyTask", `{"from":{"include":"*"},"into":"out"}`, "The 'from.dir' option is required."},
		{"CopyTask", `{"from":{"dir":"a"},"into":"out"}`, "is not a directory"},
		{"CopyTask", `{"from":".","into":"out","include":"[a"}`, "invalid pattern '[a'"},
		{"MoveTask", `{"from":"a","into":"out","overwrite":true}`, `one of "replace", "skip", "error"`},
		{"MoveTask", `{"from":"a","into":"out","flatten":"no"}`, "a boolean"},
		{"MoveTask", `{"from":"a","into":"out","rename":{"a":1}}`, "'rename' option"},
		{"MoveTask", `{"from":"a","into":"out","rename":{"a":"../b"}}`, "not inside"},
		{"SyncTask", `{"from":"a","into":"out","preserve":"{a,b"}`, "invalid pattern"},
		{"ZipTask", `{"from":"a"}`, "The 'archive' option is required."},
		{"ZipTask", `{"from":"a","archive":"z","prefix":".."}`, "would escape"},
		{"UnzipTask", `{"archive":"a","into":"out"}`, "not a valid zip file"},
		{"UnzipTask", `{"archive":"a","into":"out","maxBytes":0}`, "a positive integer"},
		{"DownloadTask", `{"url":"a.txt","into":"out"}`, "an http or https URL"},
		{"DeleteTask", `{"paths":["a",""]}`, "'paths' option"},
		{"DeleteTask", `{"paths":["a","{b"]}`, "invalid pattern"},
		{"DeleteTask", `{"paths":"a","glob":false}`, "does not implement the 'glob' option"},
		{"DeleteTask", `{"paths":"a","maxRetries":-1}`, "a non-negative integer"},
	} {
		b.fails(c.task, json.RawMessage(c.options), c.message)
	}
	b.holds("..", "work/a=1")
}

func TestDeleteRefusesTheRoot(t *testing.T) {
	for pattern, refused := range map[string]bool{"/": true, "/*": true, "//**/a": true, "{a,/}": true, "../../..": true,
		"/out": false, "{,a}/*": false} {
		if _, err := deletable("/a/b", []string{pattern}); (err != nil) != refused {
			t.Errorf("%s: got %v", pattern, err)
		}
	}
}

func TestProgressRisesToTheTotal(t *testing.T) {
	b := newBench(t, map[string]string{"src/a": strings.Repeat("a", 9<<20), "src/b": "bb"})
	for _, c := range []struct {
		task    string
		options object
	}{
		{"CopyTask", object{"from": "src", "into": "copy"}},
		{"MoveTask", object{"from": "copy", "into": "moved"}},
		{"ZipTask", object{"from": "moved", "archive": "a.zip"}},
		{"UnzipTask", object{"archive": "a.zip", "into": "out"}},
	} {
		check.NoError(t, b.run(c.task, c.options))
		const total = 9<<20 + 2
		rises := slices.IsSortedFunc(b.progress, func(a, b protocol.Progress) int { return int(a.Done - b.Done) })
		if len(b.progress) < 2 || !rises ||
			b.progress[len(b.progress)-1] != (protocol.Progress{Done: total, Total: total, Text: "b"}) {
			t.Errorf("%s reported %v", c.task, b.progress)
		}
	}
}

func TestCancelKeepsTheOldFile(t *testing.T) {
	b := newBench(t, map[string]string{"src/a": strings.Repeat("a", 9<<20), "out/a": "old", "out/extra": "x"})
	check.NoError(t, b.run("ZipTask", object{"from": "src", "archive": "a.zip"}))
	cause := errors.New("interrupted")
	for task, options := range map[string]object{
		"CopyTask":  {"from": "src", "into": "out"},
		"SyncTask":  {"from": "src", "into": "out"},
		"ZipTask":   {"from": "src", "archive": "out/a"},
		"UnzipTask": {"archive": "a.zip", "into": "out"},
	} {
		ctx, cancel := context.WithCancelCause(t.Context())
		b.ctx, b.onProgress = ctx, func() { cancel(cause) }
		if err := b.run(task, options); !errors.Is(err, cause) {
			t.Errorf("%s: got %v", task, err)
		}
		b.holds("out", "a=old extra=x")
	}
}

// A test cannot count on a second file system, so it calls what Move falls back to.
func TestMoveByCopyKeepsModeAndTime(t *testing.T) {
	b := newBench(t, map[string]string{"src/a": "1"})
	check.NoError(t, os.Chmod(b.path("src/a"), 0o511))
	before, err := os.Stat(b.path("src/a"))
	check.NoError(t, err)
	c := &call{Invocation: tasks.Invocation{WorkingDir: b.dir}, ctx: b.ctx, outside: b,
		options: &options{fields: object{"from": "src", "into": "out"}}}
	check.NoError(t, c.transferAll(c.readMapping(), "Move", (*copier).copyAndRemove))
	b.holds(".", "out/a=1")
	after, err := os.Stat(b.path("out/a"))
	check.NoError(t, err)
	if after.Mode() != 0o511 || !after.ModTime().Equal(before.ModTime()) {
		t.Errorf("got %v %v, want %v %v", after.Mode(), after.ModTime(), before.Mode(), before.ModTime())
	}
}
