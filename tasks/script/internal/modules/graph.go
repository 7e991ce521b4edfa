// Package modules finds and compiles the files that configs import.
//
// Invariants:
//   - Each file is compiled on its own, so a host parses only what it evaluates,
//     and no file's code depends on another's.
//   - An import statement gets the file as it was when the graph was built, so
//     all hosts of a run see the same configs. Only a fresh request looks again.
//   - A file that is missing or broken is an error only once it is asked for.
//   - Nothing is written.
package modules

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"github.com/evanw/esbuild/pkg/api"
	"golang.org/x/sync/errgroup"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script/record"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// MinimumNode is the oldest major version of Node that runs the compiled code.
const MinimumNode = 20

// Graph holds the compiled files of a project. It travels as JSON, and its methods are not safe for concurrent use.
type Graph struct {
	Root string `json:"root"`
	// Files are keyed by real path, and Codes by digest.
	Files map[string]*File `json:"files"`
	Codes map[string]*Code `json:"codes"`
	// Disk, if set, records every path that is looked up or read.
	Disk *record.Disk `json:"-"`
}

// File is a compiled file and where its requests lead.
type File struct {
	Digest string `json:"digest"`
	Links  []Link `json:"links,omitempty"`
}

// Link is a Request that was resolved.
type Link struct {
	Request
	Target
}

// Module is the answer to a Request. Code is set for a Compiled target.
type Module struct {
	Target
	*Code
	// Changed lists the files that a fresh request found rewritten.
	Changed []string `json:"changed,omitempty"`
}

// Build compiles the entries, which are absolute paths, and all that they import.
func Build(root string, entries []string, disk *record.Disk) *Graph {
	g := &Graph{Root: root, Files: map[string]*File{}, Codes: map[string]*Code{}, Disk: disk}
	g.walk(entries, false)
	return g
}

// Resolve returns the file that a request names now.
func (g *Graph) Resolve(importer string, request Request) Target {
	return g.resolver().resolve(importer, request)
}

func (g *Graph) resolver() *resolver {
	return &resolver{root: g.Root, disk: g.Disk, manifests: manifests{disk: g.Disk}}
}

// NoteRequire notes all that Node reads for a require of its own, and returns the file.
func (g *Graph) NoteRequire(importer, specifier string) string {
	r := g.resolver()
	path := r.resolve(importer, Request{Kind: Required, Specifier: specifier}).Path
	if path != "" {
		g.Disk.Note(path, record.Read)
		r.manifests.around(filepath.Dir(path))
	}
	return path
}

// Patch takes over the files of a newer graph, and drops the code that no file has any more.
func (g *Graph) Patch(newer *Graph) {
	maps.Copy(g.Files, newer.Files)
	maps.Copy(g.Codes, newer.Codes)
	used := make(map[string]bool, len(g.Files))
	for _, file := range g.Files {
		used[file.Digest] = true
	}
	maps.DeleteFunc(g.Codes, func(digest string, _ *Code) bool { return !used[digest] })
}

// Open answers a request of importer's, or with an empty importer opens an entry.
// If fresh, the target and its imports are as they are on disk now.
func (g *Graph) Open(importer string, request Request, fresh bool) (Module, error) {
	module := Module{Target: Target{Path: request.Specifier, Format: Compiled}}
	if importer != "" {
		module.Target = g.follow(importer, request, fresh)
	}
	if module.Format != Compiled {
		return module, nil
	}
	if fresh || g.Files[module.Path] == nil {
		module.Changed = g.walk([]string{module.Path}, fresh)
	}
	if file := g.Files[module.Path]; file != nil && g.Codes[file.Digest] != nil {
		module.Code = g.Codes[file.Digest]
		return module, nil
	}
	source, _, err := read(module.Path)
	if err == nil {
		module.Code, err = compile(module.Path, source)
	}
	return module, err
}

// follow resolves a request, and records a new link so that Sources counts it.
func (g *Graph) follow(importer string, request Request, fresh bool) Target {
	file := g.Files[importer]
	if file == nil {
		return g.Resolve(importer, request)
	}
	if !fresh {
		if i := slices.IndexFunc(file.Links, func(link Link) bool { return link.Request == request }); i >= 0 {
			return file.Links[i].Target
		}
	}
	target := g.Resolve(importer, request)
	if !fresh && target.Path != "" {
		file.Links = append(file.Links, Link{request, target})
	}
	return target
}

// Reached returns an entry and all files that it leads to.
func (g *Graph) Reached(entry string) []string {
	seen := map[string]bool{entry: true}
	reached := []string{entry}
	for i := 0; i < len(reached); i++ {
		file := g.Files[reached[i]]
		if file == nil {
			continue
		}
		for _, link := range file.Links {
			if !seen[link.Path] {
				seen[link.Path] = true
				reached = append(reached, link.Path)
			}
		}
	}
	return reached
}

// Sources returns an entry and the local files that it leads to, sorted.
func (g *Graph) Sources(entry string) []string {
	installed := func(path string) bool { return path != entry && !isLocal(g.Root, path) }
	sources := slices.DeleteFunc(g.Reached(entry), installed)
	slices.Sort(sources)
	return sources
}

// SourceMap returns the source map of a file's Code, or nil if the file has changed.
func (g *Graph) SourceMap(path string) []byte {
	source, digest, err := read(path)
	if file := g.Files[path]; err != nil || file == nil || file.Digest != digest {
		return nil
	}
	result, _ := transform(path, source, api.SourceMapExternal)
	return result.Map
}

// walk adds the files that paths lead to, a level at a time and on all cores.
// If fresh it reads known files again, and returns those that differ.
func (g *Graph) walk(paths []string, fresh bool) (changed []string) {
	s := &scanner{resolver: g.resolver(), known: g.Codes}
	seen := map[string]bool{}
	for len(paths) > 0 {
		level := slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
			skip := seen[path] || !fresh && g.Files[path] != nil
			seen[path] = true
			return skip
		})
		paths = nil
		for i, found := range s.scanAll(level) {
			if old := g.Files[level[i]]; old != nil && old.Digest != found.Digest {
				changed = append(changed, level[i])
			}
			g.Files[level[i]] = &found.File
			if found.code != nil {
				g.Codes[found.Digest] = found.code
			}
			for _, link := range found.Links {
				if link.Format == Compiled {
					paths = append(paths, link.Path)
				}
			}
		}
	}
	return changed
}

// scanner compiles each distinct text of one walk once.
type scanner struct {
	*resolver
	known    map[string]*Code
	compiled sync.Map
}

type scanned struct {
	File
	// code is nil if the file cannot be read or compiled.
	code *Code
}

func (s *scanner) scanAll(paths []string) []*scanned {
	found := make([]*scanned, len(paths))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, path := range paths {
		group.Go(func() error {
			found[i] = s.scan(path)
			return nil
		})
	}
	_ = group.Wait() // No scan returns an error.
	return found
}

func (s *scanner) scan(path string) *scanned {
	s.disk.Note(path, record.Compiled)
	source, digest, err := read(path)
	found := &scanned{File: File{Digest: digest}, code: s.known[digest]}
	if err != nil {
		return found
	}
	if shared, ok := s.compiled.Load(digest); ok {
		found.code, _ = shared.(*Code)
	}
	if found.code == nil {
		if found.code, err = compile(path, source); err != nil {
			return found
		}
		s.compiled.Store(digest, found.code)
	}
	for _, request := range found.code.Requests {
		if target := s.resolve(path, request); target.Path != "" {
			found.Links = append(found.Links, Link{request, target})
		}
	}
	return found
}

// read returns a file's text, and a digest of all that its Code depends on.
func read(path string) (source []byte, digest string, err error) {
	if source, err = textfile.Read(path); err != nil {
		return nil, "", protocol.Failf(protocol.ConfigurationError, "%v", err)
	}
	sum := sha256.Sum256(source)
	return source, hex.EncodeToString(sum[:16]) + filepath.Ext(path), nil
}
