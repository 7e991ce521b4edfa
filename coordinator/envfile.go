package coordinator

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/coordinator/internal/dotenv"
	"github.com/nadle-go/nadle/coordinator/internal/project"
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
func (s *Session) loadEnvFiles(dispatch *protocol.Execute) {
	task := dispatch.Task
	if len(task.EnvFile) == 0 {
		return
	}
	// A service may be restarted while --watch replaces the session's state, so these are taken now.
	paths, guard, inherited := s.envFiles(task), s.guard(s.project.Root), map[string]string{}
	for _, pair := range process.Environment(policy.Inherited(s.options, os.Environ()), s.loaded.Env, task.Env) {
		name, value, _ := strings.Cut(pair, "=")
		inherited[name] = value
	}
	dispatch.ReadEnvFiles = func(ports []protocol.Port) ([]string, string) {
		known := maps.Clone(inherited)
		for _, port := range slices.Backward(ports) {
			known[port.Name] = strconv.Itoa(port.Number)
		}
		return s.readEnvFiles(paths, guard, known)
	}
	dispatch.FileEnv, dispatch.Invalid = dispatch.ReadEnvFiles(nil)
}

// readEnvFiles returns the variables, or why it could not. One that is inherited keeps its value, and is listed with
// that value so that the key holds it.
func (s *Session) readEnvFiles(paths []string, guard *project.Guard, inherited map[string]string) ([]string, string) {
	loaded := map[string]string{}
	lookUp := func(name string) (string, bool) {
		if value, set := inherited[name]; set {
			return value, true
		}
		value, set := loaded[name]
		return value, set
	}
	for _, path := range paths {
		variables, err := s.readEnvFile(path, guard)
		if err != nil {
			return nil, fmt.Sprintf("Cannot read its envFile %s: %v.", path, err)
		}
		for _, variable := range variables {
			value, set := inherited[variable.Name]
			if !set {
				value = variable.Expand(lookUp)
			}
			if len(value) > maxEnvFile {
				return nil, fmt.Sprintf("%s in its envFile %s is larger than the limit of 1 MiB.", variable.Name, path)
			}
			loaded[variable.Name] = value
		}
	}
	var env []string
	for _, name := range slices.Sorted(maps.Keys(loaded)) {
		env = append(env, name+"="+loaded[name])
	}
	return env, ""
}

// readEnvFile returns no variables for a file that is missing.
func (s *Session) readEnvFile(path string, guard *project.Guard) ([]dotenv.Variable, error) {
	if guard != nil && !guard.Reads(path) {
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
