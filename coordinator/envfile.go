package coordinator

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/coordinator/internal/dotenv"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/textfile"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
)

// maxEnvFile is the most that Linux passes to a program under its usual limits.
const maxEnvFile = 1 << 20

// envFiles returns the absolute paths of a task's dotenv files.
func (st *state) envFiles(task *protocol.Task) (paths []string) {
	for _, file := range task.EnvFile {
		paths = append(paths, st.resolve(task, file))
	}
	return paths
}

// envFileInputs declares a task's dotenv files, for --watch.
func (st *state) envFileInputs(task *protocol.Task) (inputs []protocol.Declaration) {
	for _, path := range st.envFiles(task) {
		inputs = append(inputs, protocol.Declaration{Type: protocol.DeclareFiles, Patterns: []string{fileset.Escape(path)}})
	}
	return inputs
}

// loadEnvFiles reads a task's dotenv files into its dispatch. That happens after its dependencies, which may write one.
// A variable that is set already keeps its value, and is listed with that value so that the key holds it.
func (s *Session) loadEnvFiles(dispatch *protocol.Execute) {
	task := dispatch.Task
	if len(task.EnvFile) == 0 {
		return
	}
	inherited, loaded := map[string]string{}, map[string]string{}
	for _, pair := range process.Environment(policy.Inherited(s.options, os.Environ()), s.loaded.Env, task.Env) {
		name, value, _ := strings.Cut(pair, "=")
		inherited[name] = value
	}
	lookUp := func(name string) (string, bool) {
		if value, set := inherited[name]; set {
			return value, true
		}
		value, set := loaded[name]
		return value, set
	}
	for _, path := range s.envFiles(task) {
		variables, err := s.readEnvFile(path)
		if err != nil {
			dispatch.Invalid = fmt.Sprintf("Cannot read its envFile %s: %v.", path, err)
			return
		}
		for _, variable := range variables {
			value, set := inherited[variable.Name]
			if !set {
				value = variable.Expand(lookUp)
			}
			if len(value) > maxEnvFile {
				dispatch.Invalid = fmt.Sprintf("%s in its envFile %s is larger than the limit of 1 MiB.", variable.Name, path)
				return
			}
			loaded[variable.Name] = value
		}
	}
	for _, name := range slices.Sorted(maps.Keys(loaded)) {
		dispatch.FileEnv = append(dispatch.FileEnv, name+"="+loaded[name])
	}
}

// readEnvFile returns no variables for a file that is missing.
func (s *Session) readEnvFile(path string) ([]dotenv.Variable, error) {
	if guard := s.guard(s.project.Root); guard != nil && !guard.Reads(path) {
		return nil, errors.New("the sandbox does not allow it; see --allow-read")
	}
	text, err := textfile.Read(path)
	switch failed, _ := errors.AsType[*fs.PathError](err); {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		return nil, nil
	case failed != nil:
		return nil, failed.Err
	case len(text) > maxEnvFile:
		return nil, errors.New("larger than the limit of 1 MiB")
	}
	variables, ignored := dotenv.Parse(string(text))
	if len(ignored) > 0 {
		// The line is not quoted, since it may be part of a secret.
		warning := fmt.Sprintf("%s:%d is not NAME=value, and is ignored.", path, ignored[0])
		if _, said := s.warned.LoadOrStore(warning, true); !said {
			s.say(context.Background(), protocol.ChannelWarn, "%s", warning)
		}
	}
	return variables, nil
}
