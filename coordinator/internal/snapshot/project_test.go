package snapshot

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker"
	"github.com/nadle-go/nadle/worker/cache"
)

// The test binary is its own worker, as nadle is.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == worker.Role {
		os.Exit(worker.Main())
	}
	os.Exit(m.Run())
}

// project has a workspace for each folder in packages.
type project struct {
	*testing.T
	root    string
	printed strings.Builder
	// evaluations lists those of the last load: "all", or the ids of a partial one.
	evaluations []string
}

func newProject(t *testing.T) *project {
	root, err := filepath.EvalSymlinks(t.TempDir())
	p := &project{T: t, root: root}
	check.NoError(p.T, err)
	t.Setenv("NODE_OPTIONS", "")
	check.NoError(p.T, os.MkdirAll(p.path("node_modules"), 0o777))
	p.config(".", "")
	return p
}

func (p *project) path(name string) string { return filepath.Join(p.root, name) }

func (p *project) write(name, text string) {
	check.NoError(p.T, os.MkdirAll(filepath.Dir(p.path(name)), 0o777))
	check.NoError(p.T, os.WriteFile(p.path(name), []byte(text), 0o666))
}

func (p *project) remove(name string) { check.NoError(p.T, os.RemoveAll(p.path(name))) }

func (p *project) link(name, target string) {
	p.remove(name)
	check.NoError(p.T, os.Symlink(target, p.path(name)))
}

// config writes a config in which show(value) registers a task that holds the value.
func (p *project) config(workspace, code string) {
	p.write(filepath.Join("packages", strings.Replace(workspace, ".", "..", 1), "nadle.config.ts"), `
import { tasks, use } from "nadle";
let shown = 0;
const show = (value: unknown) => tasks.register("t" + shown++, { description: String(value) });
`+code)
}

func (p *project) options() protocol.Options {
	return protocol.Options{CacheDir: p.path("node_modules/.cache"), MinWorkers: 1, MaxWorkers: 1,
		Supervision: protocol.DefaultSupervision()}
}

func (p *project) open(options protocol.Options) *File {
	f := Open(p.root, p.path("nadle.config.ts"), options, fileset.NewStats(p.root))
	p.Cleanup(f.checked.Wait)
	return f
}

func (p *project) request() Request {
	load := protocol.Load{Root: p.root,
		Workspaces: []protocol.WorkspaceConfig{{ID: "root", Path: ".", File: p.path("nadle.config.ts")}}}
	entries, _ := os.ReadDir(p.path("packages"))
	for _, entry := range entries {
		path := "packages/" + entry.Name()
		load.Workspaces = append(load.Workspaces,
			protocol.WorkspaceConfig{ID: entry.Name(), Path: path, File: p.path(path + "/nadle.config.ts")})
	}
	options := p.options()
	return Request{Load: load, File: p.open(options), Evaluate: func(load protocol.Load) (*protocol.Loaded, error) {
		if load.Only == nil {
			p.evaluations = append(p.evaluations, "all")
		}
		p.evaluations = append(p.evaluations, load.Only...)
		runner := run.New(run.Process{Orphans: workers.AdoptOrphans()},
			func(event protocol.Event) { p.printed.Write(event.Output.Data) }, nil, nil)
		defer runner.Close()
		return runner.Load(p.Context(), protocol.Setup{Root: p.root, Options: options}, load)
	}}
}

// load ends the test unless these evaluations, and no others, took place.
func (p *project) load(evaluations ...string) *protocol.Loaded {
	p.Helper()
	p.evaluations = nil
	loaded, err := Load(p.request())
	check.NoError(p.T, err)
	if !slices.Equal(p.evaluations, evaluations) {
		p.Fatalf("evaluated %q, want %q; findings: %q", p.evaluations, evaluations, Findings(loaded, p.root))
	}
	return loaded
}

// compare ends the test unless an evaluation from scratch has the same outcome.
func (p *project) compare(loaded *protocol.Loaded, err error) {
	p.Helper()
	request := p.request()
	if got, want := p.describe(loaded, err), p.describe(request.Evaluate(request.Load)); got != want {
		p.Fatalf("got\n%s\nbut from scratch\n%s", got, want)
	}
}

func (p *project) describe(loaded *protocol.Loaded, err error) string {
	if err != nil {
		return err.Error()
	}
	var bundle map[string]any
	check.NoError(p.T, json.Unmarshal(loaded.Bundle, &bundle))
	// A patched bundle may keep files that nothing imports any more.
	graph := bundle["graph"].(map[string]any)
	files := map[string]any{}
	for _, sources := range loaded.Sources {
		for _, path := range sources {
			file := graph["files"].(map[string]any)[path].(map[string]any)
			files[path] = []any{file, graph["codes"].(map[string]any)[file["digest"].(string)] != nil}
		}
	}
	rest := *loaded
	rest.Bundle, rest.Record = nil, nil
	text, err := json.Marshal([]any{rest, files, bundle["workspaces"], bundle["partial"]})
	check.NoError(p.T, err)
	return string(text)
}

// stored returns the path of the snapshot.
func (p *project) stored() string {
	f := p.open(p.options())
	return filepath.Join(cache.StateDir(f.cacheDir), f.name)
}
