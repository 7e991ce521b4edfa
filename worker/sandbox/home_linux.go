//go:build amd64 || arm64

package sandbox

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/worker/policy"
)

// setHome points HOME and TMPDIR at the folders in parent, and links the allowed
// paths of the user's home into the new one, where tools look for them.
func setHome(parent string, links []policy.Link) error {
	home := filepath.Join(parent, "home")
	// A path sorts before all that lies below it, so nothing is made through a link.
	slices.SortFunc(links, func(a, b policy.Link) int { return strings.Compare(a.Path, b.Path) })
	var made []string
	for _, link := range links {
		path := filepath.Join(home, link.Path)
		if _, err := os.Stat(link.Target); err != nil || policy.WithinAny(made, path) {
			continue
		}
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.Symlink(link.Target, path)); err != nil {
			return err
		}
		made = append(made, path)
	}
	return errors.Join(os.Setenv("HOME", home), os.Setenv("TMPDIR", filepath.Join(parent, "tmp")))
}
