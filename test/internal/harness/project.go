package harness

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/tools/txtar"

	"github.com/nadle-go/nadle/internal/check"
)

// A Project is a temporary folder with no package.json above it. It is removed when the test ends.
type Project struct {
	// Dir is the project's real, absolute path.
	Dir string
	// Env is the whole environment of its commands, at first that of a transcript: CI=1, NADLE_MAX_WORKERS=2, a
	// HOME of its own, a git identity, and `nadle` on PATH.
	Env []string

	t    testing.TB
	root string
}

// NewProject unpacks txtar archives, in order, into a new project. A file that starts with #! is executable.
func NewProject(t testing.TB, archives ...string) *Project {
	t.Helper()
	root := temporaryRoot(t)
	p := &Project{Dir: filepath.Join(root, "project"), Env: environment(root), t: t, root: root}
	t.Cleanup(p.remove)
	for _, name := range []string{"bin", "home", "project"} {
		check.NoError(t, os.Mkdir(filepath.Join(root, name), 0o755))
	}
	p.Use(Binary(t))
	for _, archive := range archives {
		p.Unpack(archive)
	}
	return p
}

// Fixture returns the shared archive test/testdata/fixtures/NAME.txt.
func Fixture(t testing.TB, name string) string {
	t.Helper()
	return check.ReadFile(t, filepath.Join(Root(t), "test", "testdata", "fixtures", name+".txt"))
}

func temporaryRoot(t testing.TB) string {
	t.Helper()
	for _, candidate := range []string{os.TempDir(), "/var/tmp"} {
		parent, err := filepath.EvalSymlinks(candidate)
		if err != nil || nearest(parent, "package.json") != "" {
			continue
		}
		// Not t.TempDir: its long names would not leave room for the path of a Unix socket.
		root, err := os.MkdirTemp(parent, "nadle-test-") //nolint:usetesting // See above.
		check.NoError(t, err)
		return root
	}
	t.Fatal("set TMPDIR to a folder with no package.json in or above it")
	return ""
}

func environment(root string) []string {
	env := []string{
		"PATH=" + filepath.Join(root, "bin") + ":" + os.Getenv("PATH"),
		"HOME=" + filepath.Join(root, "home"),
		"TMPDIR=" + filepath.Join(root, "home"),
		"LC_ALL=C",
		"CI=1",
		"NADLE_MAX_WORKERS=2",
		"GIT_CEILING_DIRECTORIES=" + root,
		"GIT_CONFIG_NOSYSTEM=1",
	}
	for _, who := range []string{"AUTHOR", "COMMITTER"} {
		env = append(env, "GIT_"+who+"_NAME=Compat", "GIT_"+who+"_EMAIL=compat@example.invalid")
	}
	if raceWanted() {
		// Reports go to files, because nobody may be reading a worker's stderr.
		env = append(env, "GORACE=atexit_sleep_ms=0 log_path="+filepath.Join(root, "race"))
	}
	return env
}

func (p *Project) remove() {
	reports, _ := fs.Glob(os.DirFS(p.root), "race.*")
	for _, report := range reports {
		p.t.Errorf("the binary has a data race:\n%s", check.ReadFile(p.t, filepath.Join(p.root, report)))
	}
	if os.RemoveAll(p.root) == nil {
		return
	}
	// An ordinary user cannot empty a read-only folder.
	_ = filepath.WalkDir(p.root, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	if err := os.RemoveAll(p.root); err != nil {
		p.t.Error(err)
	}
}

// Use makes `nadle` mean another binary in this project, such as PlainBinary.
func (p *Project) Use(binary string) {
	p.t.Helper()
	check.NoError(p.t, os.RemoveAll(p.nadle()))
	check.NoError(p.t, os.Symlink(binary, p.nadle()))
}

func (p *Project) nadle() string { return filepath.Join(p.root, "bin", "nadle") }

// Setenv sets a variable for later commands.
func (p *Project) Setenv(name, value string) {
	p.Unsetenv(name)
	p.Env = append(p.Env, name+"="+value)
}

// Unsetenv removes a variable for later commands.
func (p *Project) Unsetenv(name string) {
	p.Env = slices.DeleteFunc(slices.Clone(p.Env), func(pair string) bool { return strings.HasPrefix(pair, name+"=") })
}

// Path returns the absolute path of a file of the project.
func (p *Project) Path(name string) string { return filepath.Join(p.Dir, name) }

// Unpack writes the files of a txtar archive.
func (p *Project) Unpack(archive string) {
	p.t.Helper()
	for _, file := range txtar.Parse([]byte(archive)).Files {
		p.Write(file.Name, string(file.Data))
	}
}

// Write writes a file and the folders above it. A file that starts with #! is executable.
func (p *Project) Write(name, content string) {
	p.t.Helper()
	// A child forked by a parallel test would hold the file open for writing, and running it would fail.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	path := p.Path(name)
	check.NoError(p.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check.NoError(p.t, os.WriteFile(path, []byte(content), 0o644))
	if strings.HasPrefix(content, "#!") {
		check.NoError(p.t, os.Chmod(path, 0o755))
	}
}

// Read returns the content of a file, which must exist.
func (p *Project) Read(name string) string {
	p.t.Helper()
	return check.ReadFile(p.t, p.Path(name))
}

// Exists reports whether the project has a file, folder or link of that name.
func (p *Project) Exists(name string) bool {
	_, err := os.Lstat(p.Path(name))
	return err == nil
}

// Command prepares nadle with these arguments, for a test that sets its streams or folder before StartCommand.
func (p *Project) Command(args ...string) *exec.Cmd { return p.command(p.nadle(), args...) }

func (p *Project) command(name string, args ...string) *exec.Cmd {
	command := exec.Command(name, args...)
	command.Dir, command.Env = p.Dir, slices.Clone(p.Env)
	return command
}

// Run runs nadle to its end.
func (p *Project) Run(args ...string) Result {
	p.t.Helper()
	return p.Start(args...).Wait()
}

// Shell runs a script with sh to its end.
func (p *Project) Shell(script string) Result {
	p.t.Helper()
	return p.StartCommand(p.command("sh", "-c", script)).Wait()
}

// Start starts nadle and does not wait for it.
func (p *Project) Start(args ...string) *Process {
	p.t.Helper()
	return p.StartCommand(p.Command(args...))
}
