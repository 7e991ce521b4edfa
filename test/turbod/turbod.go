// Package turbod runs npm's turborepo-remote-cache, a real server, for tests. Its names are exported only so that other
// packages of this module can import them.
//
// Invariants: it listens on loopback only, and ends with its test.
package turbod

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/test/internal/harness"
)

// Token is the one that a Server accepts.
const Token = "hush-7f3a9c"

// Server is a running server.
type Server struct {
	URL string
	// Storage holds each artifact as TEAM/KEY.
	Storage string
}

// Start starts a server with an empty store. The settings are more of its variables, as NAME=value.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	modules := harness.NodeModules(t, "turborepo-remote-cache")
	s := &Server{Storage: t.TempDir()}
	command := exec.Command("node", filepath.Join(modules, "turborepo-remote-cache", "dist", "cli.js"))
	command.Env = append([]string{
		"PATH=" + os.Getenv("PATH"), "HOST=127.0.0.1", "PORT=0", "TURBO_TOKEN=" + Token,
		"STORAGE_PATH=" + s.Storage, "STORAGE_PATH_USE_TMP_FOLDER=false",
	}, settings...)
	command.Stderr = os.Stderr
	log, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	kill := func() { _ = command.Process.Kill() }
	t.Cleanup(func() {
		kill()
		_ = command.Wait()
	})
	defer time.AfterFunc(harness.Timeout, kill).Stop()
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if _, rest, ok := strings.Cut(lines.Text(), "Server listening at "); ok {
			s.URL, _, _ = strings.Cut(rest, `"`)
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return s
		}
	}
	t.Fatal("turborepo-remote-cache did not start")
	return nil
}

// Artifacts returns the paths of a team's artifacts.
func (s *Server) Artifacts(team string) []string {
	entries, _ := os.ReadDir(filepath.Join(s.Storage, team)) // A team has no folder before its first upload.
	var paths []string
	for _, entry := range entries {
		paths = append(paths, filepath.Join(s.Storage, team, entry.Name()))
	}
	return paths
}
