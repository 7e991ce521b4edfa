package outputs

import (
	"encoding/json"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/tasks/textfile"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
)

// isBuildInfo reports whether a path is the state file of TypeScript's compiler, which nobody writes by hand.
func isBuildInfo(name string) bool {
	return strings.HasSuffix(name, ".tsbuildinfo") || path.Base(name) == "tsbuildinfo.json"
}

// RemoveUndeclaredBuildInfo is for when the outputs are no longer those of the last compilation. Many projects declare
// dist and forget the state file beside it, and tsc would trust that file and write nothing. It reports whether it
// found such a file.
func (t *Task) RemoveUndeclaredBuildInfo(inputs []index.State) (found bool) {
	// A script's line is in package.json, which is read only once a state file has been found.
	if t.observed() || t.Policy != nil || !t.Dispatch.Task.Script && !t.runsTypeScript() {
		return false
	}
	for _, folder := range []string{".", ".cache", "node_modules/.cache"} {
		dir := filepath.Join(t.Dispatch.WorkingDir, folder)
		for _, entry := range disk.List(dir) {
			file := filepath.Join(dir, entry.Name())
			undeclared := isBuildInfo(file) && !t.OutputSet.Match(file) && index.Find(inputs, t.Relative(file)) == nil
			if undeclared && t.runsTypeScript() {
				_ = os.Remove(file) // If it stays, judge sees that outputs are missing.
				found = true
			}
		}
	}
	return found
}

// runsTypeScript reports whether the task's command, or its line in package.json, names the compiler.
func (t *Task) runsTypeScript() bool {
	command := string(t.Dispatch.Task.Options)
	if t.Dispatch.Task.Script {
		var options struct{ Script string }
		var manifest struct{ Scripts map[string]any }
		text, _ := textfile.Read(filepath.Join(t.Dispatch.WorkspaceDir, "package.json"))
		if json.Unmarshal([]byte(command), &options) == nil && json.Unmarshal(text, &manifest) == nil {
			command, _ = manifest.Scripts[options.Script].(string)
		}
	}
	return strings.Contains(command, "ts") && namesCompiler().MatchString(command)
}

var namesCompiler = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\b(tsc|tsgo)\b`) })
