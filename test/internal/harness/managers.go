package harness

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/internal/check"
)

// Managers returns the names that UseManager takes. The program of each is its name up to the hyphen.
func Managers() []string {
	return []string{"npm", "pnpm-9", "pnpm-10", "pnpm-11", "pnpm-12", "yarn-1", "yarn-4", "bun"}
}

// UseManager makes a real package manager's program mean one of Managers in this project, and returns the program's
// name. npm is the machine's own. No manager looks for updates. An install may write the lock file though CI is
// set, except that pnpm 9 changes an existing one only without CI.
func (p *Project) UseManager(name string) (program string) {
	p.t.Helper()
	for _, pair := range []string{
		"npm_config_audit=false", "npm_config_fund=false", "npm_config_update_notifier=false",
		"npm_config_frozen_lockfile=false", "pnpm_config_frozen_lockfile=false", "pnpm_config_update_notifier=false",
		"YARN_ENABLE_IMMUTABLE_INSTALLS=false", "YARN_ENABLE_TELEMETRY=false", "DO_NOT_TRACK=1",
	} {
		name, value, _ := strings.Cut(pair, "=")
		p.Setenv(name, value)
	}
	program, _, _ = strings.Cut(name, "-")
	if name != "npm" {
		link := filepath.Join(p.root, "bin", program)
		check.NoError(p.t, os.RemoveAll(link))
		check.NoError(p.t, os.Symlink(p.managerProgram(name, program), link))
	}
	return program
}

// managerProgram does what a native program's install script would: it finds the package for this platform.
func (p *Project) managerProgram(name, program string) string {
	p.t.Helper()
	modules := NodeModules(p.t, strings.Replace(name, "pnpm-10", "pnpm", 1))
	native, ok := map[string]string{
		"pnpm-11": "@pnpm/*-*/pnpm", "pnpm-12": "@pnpm/exe.*/pnpm", "bun": "@oven/bun-*/bin/bun",
	}[name]
	if !ok {
		return filepath.Join(modules, ".bin", program)
	}
	found := check.Must(filepath.Glob(filepath.Join(modules, native)))
	if len(found) == 0 {
		p.t.Skipf("%s has no program for this platform", name)
	}
	if name != "pnpm-11" {
		return found[0]
	}
	// This one loads its code from a dist folder beside its real path.
	dir, err := provide(filepath.Join(Root(p.t), ".tools", "npm", name+"-linked"), filepath.Base(filepath.Dir(modules)),
		func(dir string) error {
			if err := os.Link(found[0], filepath.Join(dir, program)); err != nil {
				return err
			}
			return os.CopyFS(filepath.Join(dir, "dist"), os.DirFS(filepath.Join(modules, "pnpm", "dist")))
		})
	check.NoError(p.t, err)
	return filepath.Join(dir, program)
}
