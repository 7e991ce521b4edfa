package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nadle-go/nadle/worker/policy"
)

// scopedLandlock is the first version that keeps signals inside a sandbox.
const scopedLandlock = 6

// Warning says what is weaker about this sandbox, if anything is.
func (s *Sandbox) Warning() string {
	if s.Weaker == "" {
		return ""
	}
	others := "see other processes"
	if s.landlock < scopedLandlock {
		others = "see and signal your other processes"
	}
	return "The sandbox is weaker here, with Landlock and seccomp alone: " + s.Weaker + ". Tasks can " + others +
		", learn which files exist and change their times, and write anything in an output's folder. " +
		"They have no loopback or Unix sockets, and cannot change modes or write anywhere else."
}

// grant returns the paths that the weaker sandbox may write. It writes in place, and
// can be given only the whole of a file or folder that exists.
func (s *Sandbox) grant() (granted []string, err error) {
	p := s.request.Policy
	paths := p.Write
	if s.request.Outputs != nil {
		paths = slices.Concat(paths, s.request.Outputs.Bases())
	}
	for _, declared := range paths {
		path := p.Real(declared)
		if !p.Writes(path) || p.HoldsProtected(path) {
			failure := policy.Refusef("This machine's sandbox cannot let a task write in %s "+
				"and still protect .git, the configs and the cache: %s.", path, s.Weaker)
			failure.Hint = "Keep the outputs in a folder of their own."
			return nil, failure
		}
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			if err := s.makePlaceholder(path, slices.Contains(s.request.Files, declared)); err != nil {
				return nil, err
			}
		}
		granted = append(granted, path)
	}
	return granted, nil
}

// makePlaceholder makes an empty file or folder, dated 1970 so that a write to it shows.
func (s *Sandbox) makePlaceholder(path string, file bool) error {
	root := s.request.Policy.Root
	if !policy.Within(root, path) {
		return ensureFolder(path)
	}
	project, err := os.OpenRoot(root)
	if err != nil {
		return err
	}
	defer project.Close()
	name := "." + path[len(root):]
	if file {
		err = errors.Join(project.MkdirAll(filepath.Dir(name), 0o777), project.WriteFile(name, nil, 0o666))
	} else {
		err = project.MkdirAll(name, 0o777)
	}
	s.placeholders = append(s.placeholders, path)
	return errors.Join(err, project.Chtimes(name, time.Time{}, time.Unix(0, 0)))
}

func (s *Sandbox) removePlaceholders() {
	for _, path := range s.placeholders {
		if info, err := os.Lstat(path); err == nil && info.ModTime().Unix() == 0 && (info.IsDir() || info.Size() == 0) {
			_ = os.Remove(path) // This fails if the folder is in use.
		}
	}
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
