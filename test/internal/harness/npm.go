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

// NodeModules installs the packages pinned by dir/package.json and dir/package-lock.json, once for each content of
// the two, and returns the absolute path of their node_modules. Tests share it, so they must not write there.
// Install scripts do not run.
func NodeModules(t testing.TB, dir string) string {
	t.Helper()
	dir, err := filepath.Abs(dir)
	check.NoError(t, err)
	manifests, sum := map[string][]byte{}, sha256.New()
	for _, name := range []string{"package.json", "package-lock.json"} {
		manifests[name], err = os.ReadFile(filepath.Join(dir, name))
		check.NoError(t, err)
		sum.Write(manifests[name])
	}
	relative, err := filepath.Rel(Root(t), dir)
	check.NoError(t, err)
	parent := filepath.Join(Root(t), ".tools", "npm", strings.ReplaceAll(relative, "/", "-"))
	installed, err := provide(parent, fmt.Sprintf("%.8x", sum.Sum(nil)), func(target string) error {
		for name, content := range manifests {
			if err := os.WriteFile(filepath.Join(target, name), content, 0o644); err != nil {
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
