// Package policy says what confined code may read, write and inherit. The sandbox enforces it on tasks, and the runner
// obeys it when it acts on their behalf. Its names are exported only for this module.
//
// Invariants:
//   - Under --sandbox a Policy follows from the flags and the user's environment
//     alone. Nothing in the checkout widens it, not even a link.
//   - A Policy does not change, so it is safe for concurrent use.
package policy

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
)

// stateName is the folder that the cache keeps its own files in.
const stateName = "nadle-state"

// Policy is the confinement of one task, or of a project's configs and hooks.
type Policy struct {
	// Root is the project's real, absolute path.
	Root string
	// Strict is true under --sandbox, where the repository is not trusted.
	Strict  bool
	Network bool
	// Read and Write hold the real paths that are allowed beyond the default.
	Read, Write []string
	// Links are those on the way to Read and Write.
	Links []Link
	// Home holds the allowed paths that were named below the user's home, with a Path relative to that.
	Home []Link
	// CacheDir is real.
	CacheDir string

	// userDirs holds every project's folder in the user's cache folder, or is nil.
	userDirs []string
	// inputs are the patterns of Inputs.env, and variables those of the allowance.
	inputs, variables []string
	configs           []string
	// search is the PATH whose installations can be read.
	search string
	key    string
	// refusal is why an allowance was not honoured.
	refusal error
}

// For returns the policy of a dispatch, or with nil that of configs and hooks. It
// returns nil for what is not confined.
func For(root string, options protocol.Options, dispatch *protocol.Execute) *Policy {
	if options.Sandbox == nil && (dispatch == nil || dispatch.Task.Sandbox == nil) {
		return nil
	}
	p := &Policy{Root: root, Strict: options.Sandbox != nil, search: os.Getenv("PATH")}
	allowed, base := options.Sandbox, root
	if !p.Strict {
		allowed, base = dispatch.Task.Sandbox, dispatch.WorkspaceDir
		for _, input := range dispatch.Task.Inputs {
			if input.Type == protocol.DeclareEnv {
				p.inputs = append(p.inputs, input.Patterns...)
			}
		}
	}
	if dispatch != nil {
		p.configs = dispatch.Sources
	}
	if options.CacheDir != "" {
		p.CacheDir = p.Real(options.CacheDir)
	}
	if options.Storage.UserDir != "" {
		p.userDirs = []string{p.Real(filepath.Dir(options.Storage.UserDir))}
	}
	p.Network, p.variables = allowed.Network, allowed.Env
	p.Read, p.Write = p.resolveAll(base, allowed.Read), p.resolveAll(base, allowed.Write)
	described, _ := json.Marshal(allowed) // It holds only strings and a bool.
	p.key = strings.ReplaceAll(string(described), root, "<root>")
	if p.Strict {
		p.key = "--sandbox " + p.key
	}
	return p
}

// resolveAll returns the real paths of allowances.
func (p *Policy) resolveAll(base string, allowed []string) (paths []string) {
	for _, path := range allowed {
		if rest, ok := strings.CutPrefix(path+"/", "~/"); ok {
			path = filepath.Join(os.Getenv("HOME"), rest)
		}
		path = subpath.Resolve(base, path)
		resolved, links := Trace(path)
		if p.Strict && !Within(p.Root, resolved) && through(checkoutOf(p.Root), links) {
			p.refusal = Refusef("The allowed path %s leads through a link in the checkout to %s. "+
				"If you mean that, allow it by its real path.", path, resolved)
			continue
		}
		paths, p.Links = append(paths, resolved), append(p.Links, links...)
		if name, ok := belowHome(path); ok && !Within(p.Root, resolved) {
			p.Home = append(p.Home, Link{name, resolved})
		}
	}
	return paths
}

// With returns the policy of a run whose configs are these files, and have made
// these changes to the environment. Only trusted configs can extend the toolchain.
func (p *Policy) With(configs, changes []string) *Policy {
	next := *p
	next.configs = slices.Concat(p.configs, configs)
	for _, change := range changes {
		if search, ok := strings.CutPrefix(change, "PATH="); ok && !p.Strict {
			next.search += ":" + search
		}
	}
	return &next
}

// Key describes the policy in one line, which is the same in any checkout.
func (p *Policy) Key() string { return p.key }

// Err says why the policy cannot be what was asked for.
func (p *Policy) Err() error { return p.refusal }

// Real returns an absolute path without links. It need not exist.
func (p *Policy) Real(path string) string {
	from, rest := "/", path
	if Within(p.Root, path) {
		from, rest = p.Root, path[len(p.Root):]
	}
	resolved, _ := trace(from, rest)
	return resolved
}

// Reads reports whether what an absolute path leads to may be read.
func (p *Policy) Reads(path string) bool {
	path = p.Real(path)
	return Within(p.Root, path) || WithinAny(p.Read, path) || WithinAny(p.Write, path) ||
		WithinAny(p.Toolchain().Paths, path) && !WithinAny(Secrets(), path)
}

// Writes reports whether an output may lie at a clean, absolute path. It follows no link.
func (p *Policy) Writes(path string) bool {
	return (Within(p.Root, path) || WithinAny(p.Write, path)) && !p.Protected(path)
}

// Protected reports whether a clean, absolute path is git's, a config or the
// cache's. Writing there would run code, or forge a result, in a later run.
func (p *Policy) Protected(path string) bool {
	if slices.Contains(p.configs, path) || WithinAny(p.Cache(), path) {
		return true
	}
	if !Within(p.Root, path) {
		return false
	}
	// Some file systems ignore case.
	inside := strings.ToLower(path[len(p.Root):])
	if strings.Contains(inside+"/", "/.git/") {
		return true
	}
	switch filepath.Base(inside) {
	case "nadle.config.js", "nadle.config.mjs", "nadle.config.ts", "nadle.config.mts",
		"nadle.config.yaml", "nadle.config.yml":
		return !strings.Contains(inside, "/node_modules/")
	}
	return false
}

// Cache returns the cache's folders. If CacheDir holds the project, only two subfolders count.
func (p *Policy) Cache() []string {
	switch {
	case p.CacheDir == "":
		return nil
	case Within(p.CacheDir, p.Root):
		return append([]string{filepath.Join(p.CacheDir, stateName), filepath.Join(p.CacheDir, "tasks")}, p.userDirs...)
	}
	return append([]string{p.CacheDir}, p.userDirs...)
}

// HoldsProtected reports whether a known protected path lies below path, which must
// then stay a folder.
func (p *Policy) HoldsProtected(path string) bool {
	below := func(protected string) bool { return protected != path && Within(path, protected) }
	return below(filepath.Join(p.Root, ".git")) ||
		slices.ContainsFunc(p.configs, below) || slices.ContainsFunc(p.Cache(), below)
}

// CheckOutputs refuses outputs whose bases lie, or lead, outside the project.
func (p *Policy) CheckOutputs(bases []string) error {
	for _, base := range bases {
		if resolved := p.Real(base); !Within(p.Root, resolved) && !WithinAny(p.Write, resolved) {
			if resolved != base {
				base += ", which leads to " + resolved + ","
			}
			failure := Refusef("The output %s is outside the project, so the sandbox refuses it.", base)
			failure.Hint = "Declare an output inside the project, or allow the path with " + p.Spell("write") + "."
			return failure
		}
	}
	return nil
}

// Spell returns how the user widens one part of the policy: read, write, network or env.
func (p *Policy) Spell(part string) string {
	if p.Strict {
		return "--allow-" + strings.TrimSuffix(part, "work")
	}
	return "sandbox: { " + part + " }"
}

// Refusal is the Type of the Failure of something that the sandbox refused.
const Refusal = "SandboxError"

// Refusef returns a Failure of the type Refusal.
func Refusef(format string, args ...any) *protocol.Failure {
	failure := protocol.Failf(Refusal, format, args...)
	failure.Deliberate = false
	return failure
}
