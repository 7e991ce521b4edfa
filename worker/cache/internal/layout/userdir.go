package layout

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
)

// projectsName is the folder of every project's UserDir, which is laid out as a cache folder without entries.
const projectsName = "nadle/projects"

// ErrNoModules is the error for a write into a node_modules that is not there.
var ErrNoModules = errors.New("node_modules, which holds the cache, was deleted during this run")

// Locate decides where a project keeps what is not an entry. It writes nothing in the project.
//
// Indexes belong beside the entries, where every user and container that shares the checkout takes the same lock. But
// a task needs its index before it has saved anything, so without a node_modules they start in UserDir, and stay there.
func Locate(root string, options protocol.Options) (s protocol.Storage) {
	s.UserDir = userDir(root, options.Sandbox != nil)
	inside, ok := subpath.Below(root, options.CacheDir)
	above, _, inModules := strings.Cut("/"+inside+"/", "/node_modules/")
	if !ok || !inModules || s.UserDir == "" {
		return s
	}
	s.NodeModules = filepath.Join(root, above, "node_modules")
	if missing(filepath.Join(StateDir(options.CacheDir), Indexes)) {
		s.NotInstalled = missing(s.NodeModules)
		s.UserIndexes = s.NotInstalled || !missing(filepath.Join(StateDir(s.UserDir), Indexes))
	}
	return s
}

// userDir falls back on the temporary folder, since containers and the sandboxes of agents often have no home that
// can be written. It returns "" if that fails too. An untrusted checkout may have brought whatever lies inside it.
func userDir(root string, untrusted bool) string {
	name := fmt.Sprintf("%s/%.12x", projectsName, sha256.Sum256([]byte(root)))
	usable := func(dir string) bool {
		return filepath.IsAbs(dir) && (!untrusted || !subpath.Within(root, filepath.Clean(dir))) && writable(dir)
	}
	if base, err := os.UserCacheDir(); err == nil && usable(filepath.Join(base, name)) {
		return filepath.Join(base, name)
	}
	base := filepath.Join(os.TempDir(), fmt.Sprint("nadle-", os.Getuid()))
	if !usable(base) {
		return ""
	}
	// Any user can take this name, so it is ours only once we have made it.
	_ = os.Mkdir(base, 0o700)
	var st unix.Stat_t
	if unix.Lstat(base, &st) != nil || uint32(st.Mode) != unix.S_IFDIR|0o700 || int(st.Uid) != os.Getuid() {
		return ""
	}
	return filepath.Join(base, name)
}

// writable reports whether a folder can be written, or else created.
func writable(dir string) bool {
	for {
		err := unix.Access(dir, unix.W_OK|unix.X_OK)
		if !errors.Is(err, unix.ENOENT) || dir == "/" {
			return err == nil
		}
		dir = filepath.Dir(dir)
	}
}

// makeIfUserDir creates a UserDir that is missing. Logs may hold secrets, so only the user can enter it.
func makeIfUserDir(dir string) error {
	projects := filepath.Dir(dir)
	if !strings.HasSuffix(projects, "/"+projectsName) || !missing(dir) {
		return nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	sweepProjects(dir)
	return nil
}

func missing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// MakeModules comes before an entry is made. It creates node_modules, unless that was deleted during the run.
func (f *Folder) MakeModules() error {
	switch {
	case f.NodeModules == "" || !missing(f.NodeModules):
		return nil
	case f.NotInstalled:
		return os.MkdirAll(f.NodeModules, 0o777)
	}
	return ErrNoModules
}

// CreateAny is Create at the first of some Places that needs no new node_modules.
func (f *Folder) CreateAny(places []string, create func(path string) error) (err error) {
	for _, path := range places {
		if err = f.Create(path, func() error { return create(path) }); !errors.Is(err, ErrNoModules) {
			break
		}
	}
	return err
}
