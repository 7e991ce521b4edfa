// Command apidiff fails if a module's importable packages changed incompatibly since their API was recorded.
//
//	apidiff [-record] MODULE_DIR API.zip
//
// It uses the library behind golang.org/x/exp/cmd/apidiff. That command exits with 0 whatever it finds, and it takes
// a type that was renamed or moved behind an alias for another type, whose fields and methods it does not compare.
package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"go/token"
	"go/types"
	"log"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	recording := flag.Bool("record", false, "write the API instead of checking it")
	flag.Parse()
	if flag.NArg() != 2 {
		log.Fatal("usage: apidiff [-record] MODULE_DIR API.zip")
	}
	action := check
	if *recording {
		action = record
	}
	if err := action(flag.Arg(0), flag.Arg(1)); err != nil {
		log.Fatal(err)
	}
}

func check(dir, file string) error {
	old, err := read(file)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	current, err := load(dir)
	if err != nil {
		return err
	}
	undoRenames(old, current)
	var breaks []string
	for path, pkg := range old {
		if current[path] == nil {
			breaks = append(breaks, path+": removed")
			continue
		}
		for _, change := range apidiff.Changes(pkg, current[path]).Changes {
			if !change.Compatible {
				breaks = append(breaks, path+": "+change.Message)
			}
		}
	}
	if len(breaks) > 0 {
		slices.Sort(breaks)
		return errors.New("These changes break programs that import the release:\n" + strings.Join(breaks, "\n"))
	}
	return nil
}

// api maps import paths to packages.
type api map[string]*types.Package

// load returns the packages in dir that another module can import names from. It always loads them for Linux, so
// that one record serves every machine.
func load(dir string) (api, error) {
	env := append(os.Environ(), "GOOS=linux", "GOARCH=amd64", "CGO_ENABLED=0")
	config := packages.Config{Dir: dir, Env: env, Mode: packages.NeedName | packages.NeedTypes}
	loaded, err := packages.Load(&config, "./...")
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, errors.New("the module does not compile")
	}
	importable := api{}
	for _, pkg := range loaded {
		internal := strings.Contains(pkg.PkgPath+"/", "/internal/")
		if !internal && pkg.Name != "main" && slices.ContainsFunc(pkg.Types.Scope().Names(), token.IsExported) {
			importable[pkg.PkgPath] = pkg.Types
		}
	}
	return importable, nil
}

// undoRenames finds each old type that is now an alias of a new type, and gives that type the old name and package.
// After `type Old = New`, apidiff then compares the members of Old with those of New.
func undoRenames(old, current api) {
	for path, pkg := range current {
		for _, name := range pkg.Scope().Names() {
			named, ok := types.Unalias(pkg.Scope().Lookup(name).Type()).(*types.Named)
			if !ok || !old.defines(path, name) {
				continue
			}
			// A type that the release already had under its own name has to keep that.
			if target := named.Obj(); target.Pkg() != nil && !old.defines(target.Pkg().Path(), target.Name()) {
				*target = *types.NewTypeName(token.NoPos, pkg, name, named)
			}
		}
	}
}

// defines reports whether a package declares a type of this name that is not an alias.
func (a api) defines(path, name string) bool {
	if a[path] == nil {
		return false
	}
	declared, ok := a[path].Scope().Lookup(name).(*types.TypeName)
	return ok && !declared.IsAlias()
}

// record writes a zip archive with the export data of each package, named by its import path.
func record(dir, file string) error {
	current, err := load(dir)
	if err != nil {
		return err
	}
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	for _, path := range slices.Sorted(maps.Keys(current)) {
		entry, err := archive.Create(path)
		if err != nil {
			return err
		}
		// An empty file set keeps the paths of the sources out of the record.
		if err := gcexportdata.Write(entry, token.NewFileSet(), current[path]); err != nil {
			return err
		}
	}
	if err := archive.Close(); err != nil {
		return err
	}
	return os.WriteFile(file, data.Bytes(), 0o644)
}

func read(file string) (api, error) {
	archive, err := zip.OpenReader(file)
	if err != nil {
		return nil, err
	}
	defer archive.Close()
	if len(archive.File) == 0 {
		return nil, errors.New("it records no package")
	}
	old := api{}
	for _, entry := range archive.File {
		data, err := entry.Open()
		if err != nil {
			return nil, err
		}
		old[entry.Name], err = gcexportdata.Read(data, token.NewFileSet(), map[string]*types.Package{}, entry.Name)
		if err != nil {
			return nil, err
		}
	}
	return old, nil
}
