// Package harness drives the built nadle binary from tests.
//
//	func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }
//
//	func TestInterrupt(t *testing.T) {
//		project := harness.NewProject(t, harness.Fixture(t, "single"), archive)
//		run := project.Start("serve")
//		run.WaitForOutput("listening")
//		run.Signal(syscall.SIGINT)
//		result := run.Wait() // Stdout, Stderr, Code
//	}
//
// Invariants: the binary is built once for each state of the sources, however many test packages ask for it.
// A command inherits only PATH, and ignores neither SIGHUP nor SIGINT. Every wait is bounded by Timeout. A test ends
// only the process groups that it started, and leaves no file behind.
package harness

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

const (
	// binaryVariable names a prebuilt binary, by its absolute path, to test instead of the sources.
	binaryVariable = "NADLE_TEST_BINARY"
	// raceVariable, if not empty, makes Binary a race-built one. A race in any of its processes fails the test.
	raceVariable = "NADLE_TEST_RACE"
)

// sources lists what the binary is built from.
var sources = []string{"go.mod", "go.sum", "cmd", "coordinator", "internal", "protocol", "reporters", "tasks", "worker"}

var (
	moduleRoot  = sync.OnceValues(findModuleRoot)
	plainBinary = sync.OnceValues(func() (string, error) { return provideBinary(false) })
	raceBinary  = sync.OnceValues(func() (string, error) { return provideBinary(true) })
)

// Root returns the root of the repository.
func Root(t testing.TB) string {
	t.Helper()
	return once(t, moduleRoot)
}

// Binary returns the path of the binary under test.
func Binary(t testing.TB) string {
	t.Helper()
	if raceWanted() {
		return once(t, raceBinary)
	}
	return PlainBinary(t)
}

// PlainBinary is Binary, but never race-built: for tests that bound memory or do a great deal of work.
func PlainBinary(t testing.TB) string {
	t.Helper()
	return once(t, plainBinary)
}

func raceWanted() bool { return os.Getenv(raceVariable) != "" }

func once(t testing.TB, provide func() (string, error)) string {
	t.Helper()
	path, err := provide()
	check.NoError(t, err)
	return path
}

func findModuleRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	if root := nearest(dir, "go.mod"); root != "" {
		return root, nil
	}
	return "", fmt.Errorf("no go.mod above %s", dir)
}

// nearest returns the first of dir and its ancestors that holds name, or "".
func nearest(dir, name string) string {
	for {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			return ""
		}
		dir = filepath.Dir(dir)
	}
}

func provideBinary(race bool) (string, error) {
	root, err := moduleRoot()
	if err != nil {
		return "", err
	}
	if prebuilt := os.Getenv(binaryVariable); prebuilt != "" {
		return watchPrebuilt(root, prebuilt)
	}
	return build(root, "cmd/nadle", race)
}

// build returns the binary of a main package, which is built once for each state of its sources and of nadle's.
func build(root, pkg string, race bool) (string, error) {
	digest, err := digestSources(root, pkg)
	if err != nil {
		return "", err
	}
	name, kind, cgo := filepath.Base(pkg), "plain", "CGO_ENABLED=0"
	if race {
		kind, cgo = "race", "CGO_ENABLED=1"
	}
	dir, err := provide(filepath.Join(root, ".tools", "test", name+"-"+kind), digest, func(dir string) error {
		// Linking without DWARF takes less CPU, and a stack trace needs none.
		command := exec.Command("go", "build", fmt.Sprint("-race=", race), "-buildvcs=false", "-ldflags=-w",
			"-o", filepath.Join(dir, name), "./"+pkg)
		command.Dir, command.Env = root, append(os.Environ(), cgo)
		return runTool(command)
	})
	return filepath.Join(dir, name), err
}

// InstallProgram copies the binary of a main package of this repository, such as the plugin "docs/go-plugin", to a
// file of the project. All test packages share one build of it.
func (p *Project) InstallProgram(pkg, name string) {
	p.t.Helper()
	binary, err := build(Root(p.t), pkg, false)
	check.NoError(p.t, err)
	p.Write(name, check.ReadFile(p.t, binary))
	check.NoError(p.t, os.Chmod(p.Path(name), 0o755))
}

// digestSources reads every source of the binary in this process. That is also what tells the result cache of
// `go test`, which notes the files that a test opens, to run the test again when one of them changes.
func digestSources(root, pkg string) (string, error) {
	sum := sha256.New()
	fmt.Fprintln(sum, runtime.Version())
	for _, top := range append([]string{pkg}, sources...) {
		err := fs.WalkDir(os.DirFS(root), top, func(name string, entry fs.DirEntry, err error) error {
			switch {
			case errors.Is(err, fs.ErrNotExist):
				return nil
			case err != nil:
				return err
			case entry.IsDir() && (entry.Name() == "testdata" || entry.Name() == "node_modules"):
				return fs.SkipDir
			case !entry.Type().IsRegular() || strings.HasSuffix(name, "_test.go"):
				return nil
			}
			content, err := os.ReadFile(filepath.Join(root, name))
			fmt.Fprintf(sum, "%s %x\n", name, sha256.Sum256(content))
			return err
		})
		if err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%.8x", sum.Sum(nil)), nil
}

// watchPrebuilt looks at a prebuilt binary through a link in the repository, since the result cache of `go test`
// ignores files outside it.
func watchPrebuilt(root, binary string) (string, error) {
	if !filepath.IsAbs(binary) {
		return "", fmt.Errorf("%s must be an absolute path, not %s", binaryVariable, binary)
	}
	name := fmt.Sprintf("%.8x", sha256.Sum256([]byte(binary)))
	dir, err := provide(filepath.Join(root, ".tools", "test", "prebuilt"), name, func(dir string) error {
		return os.Symlink(binary, filepath.Join(dir, "nadle"))
	})
	if err == nil {
		_, err = os.Stat(filepath.Join(dir, "nadle"))
	}
	return binary, err
}
