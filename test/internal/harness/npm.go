package harness

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// NodeModules returns the absolute path of a node_modules folder with the packages that package.json and
// package-lock.json pin in test/testdata/npm/NAME. They are installed once for each content of the two files, however
// many test packages ask at once. Tests share the folder, so they must not write there. Install scripts do not run.
func NodeModules(t testing.TB, name string) string {
	t.Helper()
	manifests, sum := map[string][]byte{}, sha256.New()
	for _, file := range []string{"package.json", "package-lock.json"} {
		manifests[file] = []byte(check.ReadFile(t, filepath.Join(Root(t), "test", "testdata", "npm", name, file)))
		sum.Write(manifests[file])
	}
	parent := filepath.Join(Root(t), ".tools", "npm", name)
	installed, err := provide(parent, fmt.Sprintf("%.8x", sum.Sum(nil)), func(target string) error {
		for file, content := range manifests {
			if err := os.WriteFile(filepath.Join(target, file), content, 0o644); err != nil {
				return err
			}
		}
		install := exec.Command("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline")
		install.Dir = target
		return runTool(install)
	})
	check.NoError(t, err)
	return filepath.Join(installed, "node_modules")
}

// UseNPMTools puts the programs of NodeModules(name) first on the PATH of later commands.
func (p *Project) UseNPMTools(name string) {
	p.t.Helper()
	path := filepath.Join(NodeModules(p.t, name), ".bin")
	for _, pair := range p.Env {
		if rest, ok := strings.CutPrefix(pair, "PATH="); ok {
			path += ":" + rest
		}
	}
	p.Setenv("PATH", path)
}
