package project

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
)

// WhyWhole says why one of Packages.Whole counts whole.
func (p *Project) WhyWhole(file string) string {
	switch name := filepath.Base(file); {
	case filepath.Dir(file) != p.Root:
		return "it lies above the project's root"
	case file != p.LockFile:
		return fmt.Sprintf("the project's lock file is %s, so delete this one if it is left over", p.ownLockName())
	default:
		text, err := readText(file)
		if err == nil {
			_, err = lockfile.Read(name, text, func() lockfile.Manifests { return p.manifests(p.Workspaces[0]) })
		}
		if err == nil {
			return "it lists no workspace"
		}
		return strings.TrimSuffix(err.Error(), ".")
	}
}

func (p *Project) ownLockName() string {
	if p.LockFile == "" {
		return "that of " + p.Manager
	}
	return filepath.Base(p.LockFile)
}
