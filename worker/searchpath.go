package worker

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// withTaskPath puts the folders of a task's path field before the PATH of an environment.
func withTaskPath(env []string, dispatch *protocol.Execute) []string {
	if len(dispatch.Task.Path) == 0 {
		return env
	}
	var folders []string
	for _, folder := range dispatch.Task.Path {
		if rest, inHome := strings.CutPrefix(folder, "~/"); inHome {
			folder = filepath.Join(os.Getenv("HOME"), rest)
		}
		folders = append(folders, subpath.Resolve(dispatch.WorkspaceDir, folder))
	}
	for _, pair := range slices.Backward(env) {
		if inherited, isPath := strings.CutPrefix(pair, "PATH="); isPath && inherited != "" {
			folders = append(folders, inherited)
			break
		}
	}
	return process.Environment(env, []string{"PATH=" + strings.Join(folders, ":")})
}
