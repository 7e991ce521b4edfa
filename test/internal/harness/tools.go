package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// keepUnused is how long a version stays after its last use. Checkouts that share .tools need different versions at
// once, and no test run lasts this long.
const keepUnused = time.Hour

// provide returns the folder parent/version, which fill makes if it is missing. Test packages run as parallel
// processes, so a file lock lets one of them do the work, and the folder gets its name only when it is whole.
//
// The result cache of `go test` notes each os.Open and os.Stat, so a folder that is there is found with neither.
func provide(parent, version string, fill func(dir string) error) (string, error) {
	dir, partial := filepath.Join(parent, version), filepath.Join(parent, "partial")
	if markUsed(dir) == nil {
		return dir, nil
	}
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return "", err
	}
	lock, err := syscall.Open(parent+".lock", syscall.O_CREAT|syscall.O_RDWR|syscall.O_CLOEXEC, 0o644)
	if err != nil {
		return "", fmt.Errorf("open %s.lock: %w", parent, err)
	}
	defer func() { _ = syscall.Close(lock) }()
	if err := syscall.Flock(lock, syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s.lock: %w", parent, err)
	}
	if markUsed(dir) == nil {
		return dir, nil
	}
	if err := errors.Join(removeUnused(parent), os.RemoveAll(partial), os.Mkdir(partial, 0o755)); err != nil {
		return "", err
	}
	if err := fill(partial); err != nil {
		return "", err
	}
	return dir, os.Rename(partial, dir)
}

// markUsed notes that a version is in use. It fails if the version is missing.
func markUsed(dir string) error { return os.Chtimes(dir, time.Time{}, time.Now()) }

func removeUnused(parent string) error {
	versions, err := os.ReadDir(parent)
	for _, version := range versions {
		if info, gone := version.Info(); gone == nil && time.Since(info.ModTime()) > keepUnused {
			err = errors.Join(err, os.RemoveAll(filepath.Join(parent, version.Name())))
		}
	}
	return err
}

func runTool(command *exec.Cmd) error {
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", command, err, output)
	}
	return nil
}
