//go:build amd64 || arm64

package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/policy"
)

// tree builds the file system that a sandbox sees, in the folder top.
type tree struct {
	plan
	top string
	// mode is that of the project's folder.
	mode uint32
	// inMemory is the sandbox's own tmpfs, whose use can be measured. store is where writes go: inMemory if Scratch is on
	// a tmpfs too, and else Scratch.
	inMemory, store string
	// upper and memory are open on the upper layer and on inMemory.
	upper, memory int

	steps []step
	// emptyMounts are the mounts that only hold others. They end up read-only.
	emptyMounts []string
}

// step puts something at a path of the sandbox. It is given that path below top.
type step struct {
	path string
	do   func(target string) error
}

func (t *tree) add(path string, do func(target string) error) {
	t.steps = append(t.steps, step{path, do})
}

// mountMemory decides where the sandbox's own folders go.
func (t *tree) mountMemory() (err error) {
	t.inMemory, t.store = filepath.Join(t.Scratch, "memory"), t.Scratch
	t.top = filepath.Join(t.inMemory, "root")
	if err := mount("tmpfs", t.inMemory, unix.MS_NOSUID|unix.MS_NODEV, "mode=0700"); err != nil {
		return kernelErrorf("a user namespace may not mount here (%v)", err)
	}
	var scratch unix.Statfs_t
	if unix.Statfs(t.Scratch, &scratch) == nil && scratch.Type == unix.TMPFS_MAGIC {
		t.store = t.inMemory
	}
	t.memory, err = unix.Open(t.inMemory, unix.O_PATH|unix.O_CLOEXEC, 0)
	return err
}

func (t *tree) build() error {
	if err := t.mountMemory(); err != nil {
		return err
	}
	// Unbindable keeps top from being mounted inside itself if an allowed folder holds Scratch.
	if err := errors.Join(t.mountEmpty(t.top), unix.Mount("", t.top, "", unix.MS_UNBINDABLE, "")); err != nil {
		return kernelErrorf("a user namespace may not mount here (%v)", err)
	}
	t.addAllowed()
	t.addOwn()
	// A path sorts before all that lies below it.
	slices.SortStableFunc(t.steps, func(a, b step) int { return strings.Compare(a.path, b.path) })
	for _, step := range t.steps {
		if err := step.do(t.top + step.path); err != nil {
			if isKernelError(err) {
				return err
			}
			return fmt.Errorf("cannot provide %s: %w", step.path, err)
		}
	}
	for _, path := range t.emptyMounts {
		if err := makeReadOnly(path, 0); err != nil {
			return err
		}
	}
	return nil
}

// addAllowed adds what the plan names.
func (t *tree) addAllowed() {
	shown := append([]string{t.Root}, t.Write...)
	for _, path := range slices.Sorted(slices.Values(t.Read)) {
		if exists(path) && !policy.WithinAny(shown, path) {
			shown = append(shown, path)
			t.add(path, func(target string) error { return t.show(path, target) })
		}
	}
	for _, path := range t.Write {
		t.add(path, func(target string) error { return bind(path, target) })
	}
	t.add(t.Root, t.overlay)
	for _, path := range append(t.ReadOnly, filepath.Join(t.Root, ".git")) {
		// In the project a cache needs no mount, which would keep node_modules from being removed.
		inside := policy.Within(t.Root, path)
		if exists(path) && (inside && filepath.Base(path) == ".git" || !inside && policy.WithinAny(t.Write, path)) {
			t.add(path, func(target string) error { return bindReadOnly(target, target) })
		}
	}
	for _, path := range policy.Secrets() {
		if exists(path) && policy.WithinAny(shown, path) && !slices.Contains(t.Read, path) && !policy.Within(path, t.Root) {
			t.add(path, t.hide)
		}
	}
	paths := slices.Clone(shown)
	for _, link := range t.Links {
		if !policy.WithinAny(shown, link.Path) && !slices.Contains(paths, link.Path) {
			paths = append(paths, link.Path)
			t.add(link.Path, func(target string) error { return symlink(link.Target, target) })
		}
	}
	if !slices.Contains(shown, "/tmp") {
		t.addTmp(paths)
	}
}

// addTmp adds a /tmp for the tools that ignore TMPDIR. The folders in it that only
// lead to other paths are read-only, as they are elsewhere.
func (t *tree) addTmp(paths []string) {
	t.add("/tmp", private(t.store, "shared"))
	for _, path := range paths {
		rest, inside := strings.CutPrefix(path, "/tmp/")
		if first, _, deep := strings.Cut(rest, "/"); inside && deep && !slices.Contains(paths, "/tmp/"+first) {
			paths = append(paths, "/tmp/"+first)
			t.add("/tmp/"+first, t.mountEmpty)
		}
	}
}

// addOwn adds what every sandbox has to itself.
func (t *tree) addOwn() {
	t.add(privateDir+"/home", private(t.store, "home"))
	t.add(privateDir+"/tmp", private(t.store, "tmp"))
	t.add("/dev/shm", private(t.inMemory, "shm"))
	for _, device := range devices() {
		t.add(device, func(target string) error { return bindReadOnly(device, target) })
	}
	for name, to := range map[string]string{
		"fd": "/proc/self/fd", "stdin": descriptorPath(0), "stdout": descriptorPath(1),
		"stderr": descriptorPath(2), "ptmx": "pts/ptmx",
	} {
		t.add("/dev/"+name, func(target string) error { return symlink(to, target) })
	}
	t.add("/dev/pts", func(target string) error {
		return mount("devpts", target, unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=0666")
	})
	// Root needs no capability to write much of /proc/sys.
	t.add("/proc", func(target string) error {
		if err := mount("proc", target, unix.MS_RDONLY|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
			return kernelErrorf("a user namespace cannot mount /proc here, as in most containers (%v)", err)
		}
		return nil
	})
}

func devices() []string {
	return []string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom"}
}

// private returns a step that mounts a new, empty folder.
func private(parent, name string) func(string) error {
	return func(target string) error {
		source := filepath.Join(parent, name)
		return errors.Join(os.Mkdir(source, 0o700), bind(source, target))
	}
}

func (t *tree) mountEmpty(target string) error {
	t.emptyMounts = append(t.emptyMounts, target)
	return mount("tmpfs", target, unix.MS_NOSUID|unix.MS_NODEV, "mode=0755")
}

func (t *tree) hide(target string) error {
	if isFolder(target) {
		return t.mountEmpty(target)
	}
	return bindReadOnly(os.DevNull, target)
}

// show mounts source read-only. It prefers an overlay, through which a Unix socket cannot be reached.
func (t *tree) show(source, target string) error {
	if isFolder(source) && !policy.IsSystem(source) {
		empty := filepath.Join(t.inMemory, "empty")
		if os.MkdirAll(empty, 0o755) == nil && mountLayers(target, unix.MS_RDONLY, "lowerdir=%s:%s", source, empty) == nil {
			return nil
		}
	}
	return bindReadOnly(source, target)
}

// overlay mounts the project, with its changes in the store or else in memory.
func (t *tree) overlay(target string) (err error) {
	if err = t.layer(t.store, target); err == nil {
		return nil
	}
	// Scratch may be on a file system that cannot be an upper layer, such as another overlay.
	if t.store != t.inMemory && t.layer(t.inMemory, target) == nil {
		return nil
	}
	return kernelErrorf("the project cannot be mounted as an overlay, which needs Linux 6.6 "+
		"or user attributes in TMPDIR, and no mount inside the project (%v)", err)
}

func (t *tree) layer(parent, target string) error {
	upper, work := filepath.Join(parent, "upper"), filepath.Join(parent, "work")
	if err := errors.Join(os.Mkdir(upper, 0o700), os.Mkdir(work, 0o700), unix.Chmod(upper, t.mode|0o700)); err != nil {
		return err
	}
	// Without attributes the overlay would mount, but could not replace a folder.
	if err := unix.Setxattr(work, "user.nadle", nil, 0); err != nil {
		return err
	}
	// Unless it is volatile, each unmount syncs the whole disk.
	err := mountLayers(target, 0, "lowerdir=%s,upperdir=%s,workdir=%s,volatile", t.Root, upper, work)
	if err == nil {
		t.upper, err = unix.Open(upper, unix.O_PATH|unix.O_CLOEXEC, 0)
	}
	return err
}

// mountLayers names the layers by descriptor, since a path may hold commas and colons.
func mountLayers(target string, flags uintptr, format string, layers ...string) error {
	var names []any
	for _, layer := range layers {
		fd, err := unix.Open(layer, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer func() { _ = unix.Close(fd) }()
		names = append(names, descriptorPath(fd))
	}
	return mount("overlay", target, flags|unix.MS_NOSUID|unix.MS_NODEV, fmt.Sprintf(format, names...)+",userxattr")
}

func mount(kind, target string, flags uintptr, options string) error {
	if err := ensureFolder(target); err != nil {
		return err
	}
	return unix.Mount(kind, target, kind, flags, options)
}

func bind(source, target string) (err error) {
	if isFolder(source) {
		err = ensureFolder(target)
	} else if !exists(target) {
		err = errors.Join(ensureFolder(filepath.Dir(target)), unix.Mknod(target, unix.S_IFREG|0o644, 0))
	}
	if err != nil {
		return err
	}
	return unix.Mount(source, target, "", unix.MS_BIND|unix.MS_REC, "")
}

func bindReadOnly(source, target string) error {
	if err := bind(source, target); err != nil {
		return err
	}
	return makeReadOnly(target, unix.AT_RECURSIVE)
}

func makeReadOnly(target string, flags uint) error {
	attr := &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY | unix.MOUNT_ATTR_NOSUID}
	err := unix.MountSetattr(unix.AT_FDCWD, target, flags, attr)
	if errors.Is(err, unix.ENOSYS) {
		return kernelErrorf("read-only mounts need Linux 5.12")
	}
	return err
}

func symlink(to, target string) error {
	if _, err := os.Lstat(target); err == nil {
		return nil
	}
	return errors.Join(ensureFolder(filepath.Dir(target)), os.Symlink(to, target))
}

// exists is false for a link, which is never mounted or mounted on.
func exists(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode().Type() != fs.ModeSymlink
}
