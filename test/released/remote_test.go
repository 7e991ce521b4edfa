package released

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
	"github.com/nadle-go/nadle/test/turbod"
)

// connect leaves a project with neither outputs nor a cache, and points it at a server. A server has no way
// to file an artifact under a new key, so the project asks for keys of the first format.
func connect(t *testing.T, p *harness.Project, server *turbod.Server, team string) {
	t.Helper()
	p.Shell("rm -r node_modules "+outputDirs).Expect(t, 0)
	p.Setenv("NADLE_CACHE_KEY_FORMAT", "1")
	p.Setenv("NADLE_REMOTE_CACHE", server.URL)
	p.Setenv("NADLE_REMOTE_CACHE_TOKEN", turbod.Token)
	p.Setenv("NADLE_REMOTE_CACHE_TEAM", team)
}

func TestArtifactsAreHits(t *testing.T) {
	t.Parallel()
	server := turbod.Start(t)
	extract(t, filepath.Join(fixtures, "artifacts.tar.gz"), server.Storage)
	for team, signingKey := range map[string]string{"unsigned": "", "signed": "fixture"} {
		t.Run(team, func(t *testing.T) {
			p := checkout(t)
			want := outputs(t, p)
			connect(t, p, server, team)
			p.Setenv("NADLE_REMOTE_CACHE_SIGNING_KEY", signingKey)
			expectAll(t, p, "FROM-CACHE")
			check.Equal(t, outputs(t, p), want)
			expectLogs(t, p)
		})
	}
	// An old key does not say which Node or installed packages made its artifact, so by default nothing asks for it.
	t.Run("only with the old keys", func(t *testing.T) {
		p := checkout(t)
		connect(t, p, server, "unsigned")
		p.Setenv("NADLE_CACHE_KEY_FORMAT", "")
		expectAll(t, p, "DONE")
	})
}

// An upload is named by its key, so this sees the keys without knowing how the local cache stores them.
func TestKeysAreTheSame(t *testing.T) {
	t.Parallel()
	p, server := checkout(t), turbod.Start(t)
	connect(t, p, server, "fresh")
	expectAll(t, p, "DONE")
	var tasks []string
	for line := range strings.Lines(check.ReadFile(t, filepath.Join(fixtures, "keys.txt"))) {
		task, key, _ := strings.Cut(strings.TrimSpace(line), " ")
		tasks = append(tasks, task)
		if _, err := os.Stat(filepath.Join(server.Storage, "fresh", key)); err != nil {
			t.Errorf("The key of %s is no longer %s. NADLE_DEBUG_CACHE_KEY=1 prints its lines.", task, key)
		}
	}
	check.Equal(t, strings.Join(tasks, " "), strings.Join(cacheable, " "))
}
