package coordinator

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/nadle-go/nadle/coordinator/internal/gomodule"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// initYAML is Init where there is no package.json. It writes all of its configs or none.
func initYAML(dir string, auto bool) (*Initialized, error) {
	root := goRoot(dir)
	ignores := fileset.NewIgnores(root, nil)
	configs, tasks, err := gomodule.NewReader(root, func(file string) []byte {
		text, _ := textfile.Read(file)
		return text
	}).Configs(func(path string) bool {
		_, err := os.Lstat(path)
		return err == nil && !ignores.Ignored(path, true)
	})
	if err != nil {
		return nil, err
	}
	var files []string
	for _, config := range configs {
		file := filepath.Join(config.Dir, "nadle.config.yaml")
		if existing := project.ConfigIn(config.Dir); existing != "" {
			err = alreadyExists(existing)
		} else if err = createFile(file, config.Text); errors.Is(err, os.ErrExist) {
			err = alreadyExists(file)
		} else if err != nil {
			err = protocol.Failf(protocol.NadleError, "Cannot write the config: %v.", err)
		}
		if err != nil {
			for _, written := range files {
				_ = os.Remove(written)
			}
			return nil, err
		}
		files = append(files, file)
	}
	written := &Initialized{File: files[0], Others: files[1:], Tasks: tasks}
	for _, config := range configs {
		// A program that git sees would count as a change to its module.
		bin, file := filepath.Join(config.Dir, config.Bin), filepath.Join(config.Dir, ".gitignore")
		switch {
		case config.Bin == "" || ignores.Ignored(bin, true):
		case createFile(file, "/"+config.Bin+"/\n") == nil:
			written.Others = append(written.Others, file)
		default:
			written.Notes = append(written.Notes, "The build writes to "+bin+". Add that folder to "+file+".")
		}
	}
	if auto {
		written.Notes = append(written.Notes, "--auto is for package scripts. To observe a task, give it inputs: auto.")
	}
	return written, nil
}

// goRoot returns the nearest folder in or above dir that has a go.work, or else a go.mod, or else dir. It stays within
// the git repository.
func goRoot(dir string) string {
	dir, _ = filepath.Abs(dir)
	has := func(folder, name string) bool {
		_, err := os.Stat(filepath.Join(folder, name))
		return err == nil
	}
	for _, name := range []string{"go.work", "go.mod"} {
		for above := dir; ; above = filepath.Dir(above) {
			if has(above, name) {
				return above
			}
			if has(above, ".git") || above == filepath.Dir(above) {
				break
			}
		}
	}
	return dir
}
