package project

import (
	"encoding/json"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// disk is the lockfile.Disk of a folder. It notes in the reading what it looks at.
type disk struct {
	*reading
	project *Project
	dir     string
	watched map[string]bool
	// packages holds the real folder and the version for each place that Resolve has tried.
	packages map[string][2]string
}

func (d *disk) watch(name string) {
	if !d.watched[name] {
		state := protocol.FileState{Path: filepath.Join(d.dir, name)}
		var racy bool
		state.Stamp, racy = stampOf(state.Path)
		d.watched[name], d.paths, d.racy = true, append(d.paths, state), d.racy || racy
	}
}

func (d *disk) Read(name string) []byte {
	d.watch(name)
	state := &d.paths[len(d.paths)-1]
	if state.Stamp == 0 || !isFile(state.Path) || d.project.checkReadable(state.Path) != nil {
		return nil
	}
	state.Sum = stamp.Sum(state.Path)
	text, _ := textfile.Read(state.Path)
	return text
}

// places returns where Node looks for a name, up to the lock file's folder.
func places(from, name string) (all []string) {
	for ; ; from = path.Dir(from) {
		if path.Base(from) != "node_modules" {
			all = append(all, path.Join(from, "node_modules", name))
		}
		if from == path.Dir(from) {
			return all
		}
	}
}

func (d *disk) Resolve(from, name string) (folder, version string) {
	if d.packages == nil {
		d.packages = map[string][2]string{}
	}
	for _, place := range places(from, name) {
		found, known := d.packages[place]
		if !known {
			dir := filepath.Join(d.dir, place)
			if version, ok := d.versionAt(place); ok {
				found = [2]string{place, version}
				if _, err := os.Readlink(dir); err == nil {
					target, _ := filepath.EvalSymlinks(dir)
					found[0], _ = filepath.Rel(d.dir, target)
				}
			}
			d.packages[place] = found
		}
		if found[0] != "" {
			return found[0], found[1]
		}
	}
	return "", ""
}

// versionAt returns the version of the package in a folder, and whether there is a package.
func (d *disk) versionAt(place string) (version string, ok bool) {
	text := d.project.ReadSettings(filepath.Join(d.dir, place, manifestName))
	if !json.Valid(text) {
		return "", false
	}
	return stringOf(member(skipSpace(text), "version")), true
}

// Watch takes the topmost folder that is missing in place of all below it, so that it costs one stat to see that
// nothing is installed yet.
func (d *disk) Watch(from, name string) {
	if _, err := os.Lstat(d.dir + "/node_modules"); err != nil {
		d.watch("node_modules")
		return
	}
	for _, place := range places(from, name) {
		if _, err := os.Lstat(filepath.Join(d.dir, path.Dir(place))); err != nil {
			d.watch(path.Dir(place))
		} else {
			d.watch(place + "/" + manifestName)
		}
	}
}

func (d *disk) Tags(folder string) (tags []string) {
	dir := filepath.Join(d.dir, folder)
	entries, _ := os.ReadDir(dir) // Resolve has found a package there.
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, ".bun-tag") {
			tags = append(tags, name, string(d.project.ReadSettings(filepath.Join(dir, name))))
		}
	}
	return tags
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
