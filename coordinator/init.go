package coordinator

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/nadle-go/nadle/coordinator/internal/migrate"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
)

// Initialized is what Init wrote.
type Initialized struct {
	// File is the new config's absolute path, and Tasks and Shortcuts are the names that it declares.
	File      string
	Tasks     []string
	Shortcuts []string
	// Others are the absolute paths of the other files that it wrote.
	Others []string
	// Notes say what was not carried over, in a sentence or two each.
	Notes []string
}

// Init writes a root config for the project that dir lies in, from its package
// scripts and the config of Turborepo, Nx or Wireit. Without a package.json it writes YAML, for the Go modules.
// It changes no file that exists.
func Init(ctx context.Context, dir string) (*Initialized, error) { return initialize(ctx, dir, false) }

// InitAuto is Init with auto inputs and outputs for every task that may be cached.
func InitAuto(ctx context.Context, dir string) (*Initialized, error) {
	return initialize(ctx, dir, true)
}

func initialize(ctx context.Context, dir string, auto bool) (*Initialized, error) {
	if p, err := project.Discover(ctx, dir, project.Options{}); err == nil {
		return nil, alreadyExists(p.Workspaces[0].ConfigFile)
	} else if protocol.AsFailure(err).File != "" && !hasManifest(dir) {
		return nil, err
	}
	// Discovery wants a root config, and does not read it.
	p, err := project.Discover(ctx, dir, project.Options{ConfigFile: "package.json"})
	if failure := protocol.AsFailure(err); failure != nil && failure.File == "" && !hasManifest(dir) {
		return initYAML(dir, auto)
	}
	if err != nil {
		return nil, err
	}
	config, err := migrate.Plan(p, auto)
	if err != nil {
		return nil, err
	}
	file := filepath.Join(p.Root, "nadle.config.ts")
	if err := createFile(file, config.Text); errors.Is(err, os.ErrExist) {
		return nil, alreadyExists(file)
	} else if err != nil {
		return nil, protocol.Failf(protocol.NadleError, "Cannot write the config: %v.", err)
	}
	return &Initialized{File: file, Tasks: config.Tasks, Shortcuts: config.Shortcuts, Notes: config.Notes}, nil
}

func alreadyExists(file string) error {
	return protocol.Failf(protocol.ConfigurationError, "%s already exists, and --init overwrites nothing.", file)
}

func hasManifest(dir string) bool {
	for dir, _ = filepath.Abs(dir); ; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "package.json")); err == nil || dir == filepath.Dir(dir) {
			return err == nil
		}
	}
}

// createFile follows no link, and leaves no file if it fails.
func createFile(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
