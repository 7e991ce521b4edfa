package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const (
	buildCommand = "mkdir -p dist && cat src/* > dist/out.js"
	sourceCount  = 10
	sourceSize   = 2 << 10
)

type object = map[string]any

// monorepo is one runner's copy of the project.
type monorepo struct {
	*runner
	dir  string
	size int
	// locked is the number of packages from a registry.
	locked int
	// lastCommand builds the last package, on which no other depends.
	lastCommand string
}

func packageName(i int) string { return fmt.Sprintf("p%05d", i) }
func packageDir(i int) string  { return "packages/" + packageName(i) }
func sourcePath(i, n int) string {
	return fmt.Sprintf("%s/src/s%d.js", packageDir(i), n)
}

// dependencies returns up to three earlier packages, always the same.
func dependencies(i int) (earlier []int) {
	random := rand.New(rand.NewPCG(uint64(i), 0))
	for range min(i, 3) {
		earlier = append(earlier, random.IntN(i))
	}
	slices.Sort(earlier)
	return slices.Compact(earlier)
}

func source(label string) string {
	line := "// " + label + "\n"
	return strings.Repeat(line, sourceSize/len(line)+1)[:sourceSize-1] + "\n"
}

func (m *monorepo) command(i int) string {
	if i == m.size-1 {
		return m.lastCommand
	}
	return buildCommand
}

// files maps paths to their text, or to a value that is written as JSON.
type files map[string]any

func (f files) write(dir string) (err error) {
	for name, content := range f {
		path := filepath.Join(dir, name)
		var data []byte
		if text, ok := content.(string); ok {
			data = []byte(text)
		} else if data, err = json.MarshalIndent(content, "", "  "); err != nil {
			return err
		}
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o777), os.WriteFile(path, data, 0o666)); err != nil {
			return err
		}
	}
	return nil
}

func (m *monorepo) manifest(i int) object {
	needs := object{}
	if m.locked > 0 {
		needs[fmt.Sprint("external-", m.locked-1-i%m.locked)] = "1.0.0"
	}
	for _, earlier := range dependencies(i) {
		needs[packageName(earlier)] = "*"
	}
	return object{"name": packageName(i), "version": "1.0.0", "dependencies": needs}
}

// packageFiles returns what tells the runner how to build a package.
func (m *monorepo) packageFiles(i int) files {
	fields := m.manifest(i)
	f := files{packageDir(i) + "/package.json": fields}
	m.describePackage(m, i, fields, f)
	return f
}

func (m *monorepo) rootFiles() files {
	fields := object{"name": "top", "private": true, "packageManager": "npm@10.8.2", "workspaces": []string{"packages/*"}}
	locked := object{"": maps.Clone(fields)}
	for i := range m.size {
		locked[packageDir(i)] = m.manifest(i)
		locked["node_modules/"+packageName(i)] = object{"resolved": packageDir(i), "link": true}
	}
	f := files{
		"package.json":      fields,
		"package-lock.json": object{"name": "top", "lockfileVersion": 3, "requires": true, "packages": locked},
		".gitignore":        "node_modules\ndist\n.turbo\n.nx\n.wireit\n.ninja_*\n",
	}
	for i := range m.locked {
		name, needs := fmt.Sprint("external-", i), object{}
		for _, earlier := range dependencies(i) {
			needs[fmt.Sprint("external-", earlier)] = "1.0.0"
		}
		f["node_modules/"+name+"/package.json"] = object{"name": name, "version": "1.0.0"}
		locked["node_modules/"+name] = object{
			"version": "1.0.0", "integrity": fmt.Sprintf("sha512-%086d==", i), "license": "MIT", "dependencies": needs,
		}
	}
	if m.locked > 0 {
		f["node_modules/.package-lock.json"] = f["package-lock.json"]
	}
	m.describeRoot(m, fields, f)
	return f
}

// generate writes the project as a git repository after `npm install`, unless it was kept.
func (m *monorepo) generate() error {
	if _, err := os.Stat(filepath.Join(m.dir, ".git")); err == nil {
		return nil
	}
	err := errors.Join(os.RemoveAll(m.dir), os.MkdirAll(filepath.Join(m.dir, "node_modules"), 0o777),
		m.rootFiles().write(m.dir))
	if err != nil {
		return err
	}
	for i := range m.size {
		f := m.packageFiles(i)
		for n := range sourceCount {
			f[sourcePath(i, n)] = source(sourcePath(i, n))
		}
		err := errors.Join(f.write(m.dir),
			os.Symlink("../"+packageDir(i), filepath.Join(m.dir, "node_modules", packageName(i))))
		if err != nil {
			return err
		}
	}
	for name, target := range m.links {
		if err := os.Symlink(target, filepath.Join(m.dir, name)); err != nil {
			return err
		}
	}
	return commitAll(m.dir)
}

func commitAll(dir string) error {
	git := "git -c user.name=bench -c user.email=bench@localhost " +
		"-c commit.gpgsign=false -c gc.auto=0 -c maintenance.auto=false"
	return tool(dir, "sh", "-c", git+" init -q && "+git+" add -A && "+git+" commit -qm sources")
}

func tool(dir string, args ...string) error {
	command := exec.Command(args[0], args[1:]...)
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, output)
	}
	return nil
}

// check compares each output with the package's sources, which are the same for all runners.
func (m *monorepo) check() error {
	for i := range m.size {
		var want []byte
		for n := range sourceCount {
			data, err := os.ReadFile(filepath.Join(m.dir, sourcePath(i, n)))
			if err != nil {
				return err
			}
			want = append(want, data...)
		}
		path := filepath.Join(m.dir, packageDir(i), "dist/out.js")
		if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			return errors.Join(fmt.Errorf("%s has left a wrong %s", m.name, path), err)
		}
	}
	return nil
}

// remove deletes what the patterns match.
func remove(dir string, patterns ...string) error {
	for _, pattern := range patterns {
		paths, err := filepath.Glob(filepath.Join(dir, pattern))
		for _, path := range paths {
			err = errors.Join(err, os.RemoveAll(path))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
