package project

import (
	"fmt"
	"os"
	"path"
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

// listInstalled stands in for the record of an installation, which Bun does not keep, where there is no lock file to
// compare with. It returns each package below a node_modules folder with its version, or with the target of its link.
func (d *disk) listInstalled(folder string) (found []string) {
	dir := filepath.Join(d.dir, folder)
	if _, err := os.Lstat(dir); err != nil || d.project.checkReadable(dir) != nil {
		return nil
	}
	d.watch(folder)
	entries, _ := os.ReadDir(dir) // What cannot be listed cannot be imported either.
	for _, entry := range entries {
		switch name, place := entry.Name(), path.Join(folder, entry.Name()); {
		case name[0] == '.' && name != ".bun":
		case entry.Type() == os.ModeSymlink:
			target, _ := os.Readlink(filepath.Join(dir, name))
			found = append(found, place, target)
		case !entry.IsDir():
		case name[0] == '@' && !strings.Contains(name, "+") || name == ".bun":
			found = append(found, d.listInstalled(place)...)
		default:
			version, _ := d.versionAt(place)
			found = append(append(found, place, version), d.listInstalled(place+"/node_modules")...)
		}
	}
	return found
}
