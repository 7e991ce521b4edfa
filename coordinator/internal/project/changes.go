package project

import (
	"cmp"
	"context"
	"maps"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
	"github.com/nadle-go/nadle/internal/packagefile"
	"github.com/nadle-go/nadle/internal/runscript"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// Changes is how the checkout differs from the commit at which HEAD left a ref.
type Changes struct {
	// Files holds the absolute paths of what is committed, staged, unstaged or untracked. It also holds each link
	// that leads to one of those. Git names a submodule, and not what changed inside it.
	Files map[string]bool

	project        *Project
	ref, top, base string
}

// Changes compares the checkout with the merge base of HEAD and the ref.
func (p *Project) Changes(ctx context.Context, ref string) (*Changes, error) {
	top, base, err := p.mergeBase(ctx, "--affected", ref)
	if err != nil {
		return nil, err
	}
	untracked := strings.Fields("ls-files -z --others --exclude-standard --exclude=node_modules --full-name -- :/")
	names, err := p.listFiles(ctx, ref, diff(base), diff(base, "--cached"), untracked)
	if err != nil {
		return nil, err
	}
	tracked, err := p.listFiles(ctx, ref, strings.Fields("ls-files -z --stage --full-name -- :/"))
	var links []string
	for line := range strings.SplitSeq(tracked, "\x00") {
		_, name, _ := strings.Cut(line, "\t")
		if strings.HasPrefix(line, "120000") {
			links = append(links, filepath.Join(top, name))
		}
	}
	return &Changes{p.behindLinks(absolute(top, names), links), p, ref, top, base}, err
}

// changedForFilter returns the workspaces that pnpm's [ref] picks: those with a tracked file that differs from the
// merge base, or with a dependency whose catalog entry does.
func (p *Project) changedForFilter(ctx context.Context, ref string) (map[string]bool, error) {
	top, base, err := p.mergeBase(ctx, "--filter", ref)
	if err != nil {
		return nil, err
	}
	names, err := p.listFiles(ctx, ref, diff(base))
	c := &Changes{p.behindLinks(absolute(top, names), nil), p, ref, top, base}
	users, _ := c.catalogUsers(ctx)
	return union(p.owners(c.Files), users), cmp.Or(err, context.Cause(ctx))
}

// behindLinks adds to the changed files each of the links, and each workspace's folder, that leads to one of them.
func (p *Project) behindLinks(files map[string]bool, links []string) map[string]bool {
	for _, w := range p.Workspaces[1:] {
		links = append(links, w.Dir)
	}
	// leadingTo holds the links by their targets, and pending the paths whose folders are still to be looked up there.
	leadingTo, pending := map[string][]string{}, slices.Collect(maps.Keys(files))
	for _, link := range links {
		if target, err := filepath.EvalSymlinks(link); err == nil && !subpath.Within(target, link) {
			leadingTo[target] = append(leadingTo[target], link)
			if len(Above(files, target)) > 0 {
				pending = append(pending, target)
			}
		}
	}
	for ; len(pending) > 0 && len(leadingTo) > 0; pending = pending[1:] {
		for dir := pending[0]; dir != "/"; dir = filepath.Dir(dir) {
			for _, link := range leadingTo[dir] {
				files[link], pending = true, append(pending, link)
			}
			delete(leadingTo, dir)
		}
	}
	return files
}

// former returns the text that a file had at the merge base, or nil.
func (c *Changes) former(ctx context.Context, file string) []byte {
	name, _ := filepath.Rel(c.top, file)
	data, err := c.project.git(ctx, "cat-file", "blob", c.base+":"+name)
	if err != nil {
		return nil
	}
	text, _ := textfile.Decode([]byte(data))
	return text
}

// Workspaces returns the ids of those that the changes affect, with all that link to them. It takes those that are
// known to be affected for other reasons.
func (c *Changes) Workspaces(ctx context.Context, known map[string]bool) (map[string]bool, error) {
	p := c.project
	users, onlyCatalogs := c.catalogUsers(ctx)
	bumped, compared := c.bumped(ctx)
	files := maps.Clone(c.Files)
	if onlyCatalogs {
		delete(files, filepath.Join(p.Root, p.catalogFile()))
	}
	if compared {
		delete(files, p.LockFile)
	}
	global := slices.Concat(p.RootFiles(), p.locksAbove)
	for _, name := range slices.Concat(versionFiles(), packagefile.Names()) {
		global = append(global, filepath.Join(p.Root, name))
	}
	affected := union(known, users, p.owners(files))
	everything := users[p.Workspaces[0].ID] || c.changesScriptSettings(ctx)
	if everything || slices.ContainsFunc(global, func(file string) bool { return files[file] }) {
		for _, w := range p.Workspaces {
			affected[w.ID] = true
		}
		return affected, context.Cause(ctx)
	}
	former, err := c.formerDependents(ctx)
	sorted, changed := slices.Sorted(maps.Keys(files)), map[string]bool{}
	for _, w := range p.Workspaces {
		for _, folder := range p.Packages().Of(w.ID).Folders {
			if _, known := changed[folder]; !known {
				changed[folder] = len(Below(sorted, folder)) > 0 || len(Above(files, folder)) > 0
			}
			if changed[folder] {
				affected[w.ID] = true
			}
		}
	}
	// What a workspace reaches already covers its links, and the root's are not the other workspaces'.
	return union(p.Dependents(union(affected, former)), bumped), cmp.Or(context.Cause(ctx), err)
}

// changesScriptSettings reports whether the manager's settings now give scripts another meaning. Any other change to
// those files does not count, since CI often writes a token there.
func (c *Changes) changesScriptSettings(ctx context.Context) bool {
	p := c.project
	then := runscript.ProjectKey(p.Manager, p.Root, func(file string) []byte {
		if c.Files[file] {
			return c.former(ctx, file)
		}
		return p.ReadSettings(file)
	})
	return then != runscript.ProjectKey(p.Manager, p.Root, p.ReadSettings)
}

// Below returns those of some sorted paths that lie below a folder.
func Below(sorted []string, folder string) []string {
	folder = strings.TrimSuffix(folder, "/")
	from, _ := slices.BinarySearch(sorted, folder+"/")
	to, _ := slices.BinarySearch(sorted, folder+"0") // "0" is the byte after "/".
	return sorted[from:to]
}

// Above returns those of a set of absolute paths that are the given one, or a folder above it.
func Above(paths map[string]bool, path string) (found []string) {
	for ; path != "/"; path = filepath.Dir(path) {
		if paths[path] {
			found = append(found, path)
		}
	}
	return found
}

// bumped returns the workspaces whose locked packages have changed. compared is false if the lock file is unchanged,
// or cannot be read at one of the two commits.
func (c *Changes) bumped(ctx context.Context) (ids map[string]bool, compared bool) {
	p := c.project
	if !c.Files[p.LockFile] {
		return nil, false
	}
	now := p.Packages()
	lock, err := lockfile.Read(filepath.Base(p.LockFile), c.former(ctx, p.LockFile), func() lockfile.Manifests {
		return p.manifests(p.Workspaces[0])
	})
	if err != nil || !slices.Contains(now.Read, p.LockFile) {
		return nil, false
	}
	readings := maps.Clone(now.readings)
	readings[p.LockFile] = &reading{parts: lock.Parts(nil), sum: c.base}
	then, ids := p.reach(readings), map[string]bool{}
	for _, w := range p.Workspaces {
		if then.Of(w.ID).Locked != now.Of(w.ID).Locked {
			ids[w.ID] = true
		}
	}
	return ids, true
}

// catalogUsers returns the workspaces with a dependency whose catalog entry has changed, and whether nothing else
// has in the catalogs' file.
func (c *Changes) catalogUsers(ctx context.Context) (ids map[string]bool, onlyCatalogs bool) {
	p, name := c.project, c.project.catalogFile()
	file := filepath.Join(p.Root, name)
	if name == "" || !c.Files[file] {
		return nil, false
	}
	before, after := decodeSettings(name, c.former(ctx, file)), decodeSettings(name, p.ReadSettings(file))
	then, now := takeCatalogs(before), takeCatalogs(after)
	ids = map[string]bool{}
	for _, w := range p.Workspaces {
		for _, d := range w.Manifest.all() {
			specifiers := []string{d.version}
			for _, o := range p.settings().overrides[d.name] {
				specifiers = append(specifiers, o.specifier)
			}
			for _, specifier := range specifiers {
				if catalog, ok := catalogName(specifier); ok && then[catalog][d.name] != now[catalog][d.name] {
					ids[w.ID] = true
				}
			}
		}
	}
	return ids, before != nil && reflect.DeepEqual(before, after)
}

// all returns the dependencies of every kind.
func (m *Manifest) all() []dependency {
	if m == nil {
		return nil
	}
	return slices.Concat(m.dependencies, m.optional, m.peers)
}

// formerDependents returns the ids of the workspaces that link to a changed package as it was at the merge base.
// Today's links miss them if the package has been deleted, renamed or given another version.
func (c *Changes) formerDependents(ctx context.Context) (map[string]bool, error) {
	p := c.project
	isManifest := func(file string) bool { return slices.Contains(packagefile.Names(), filepath.Base(file)) }
	if !slices.ContainsFunc(slices.Collect(maps.Keys(c.Files)), isManifest) {
		return nil, nil
	}
	// One command shows all the files: a diff with endless context holds each line of the old text.
	patch, err := p.git(ctx, "diff", "--no-renames", "--no-relative", "--no-ext-diff", "--no-textconv", "--no-color",
		"--text", "--no-prefix", "--diff-filter=DM", "--unified=100000000", c.base, "--",
		":(glob)**/package.json", ":(glob)**/package.json5", ":(glob)**/package.yaml")
	if err != nil {
		return nil, gitFailure(ctx, `Cannot read the manifests at the merge base with "%s": %v`, c.ref, err)
	}
	former := &Project{byName: map[string][]*Workspace{}, byPath: map[string]*Workspace{}}
	for name, text := range oldTexts(patch) {
		dir := p.relative(filepath.Join(c.top, path.Dir(name)))
		decoded, _ := textfile.Decode(text)
		// A manifest that was broken has no name, so nothing linked to it by name.
		m, _ := parseManifest(name, decoded)
		former.byPath[dir] = &Workspace{Path: dir, Manifest: cmp.Or(m, &Manifest{})}
		former.byName[former.byPath[dir].name()] = append(former.byName[former.byPath[dir].name()], former.byPath[dir])
	}
	dependents := map[string]bool{}
	for _, w := range p.Workspaces {
		for _, d := range w.Manifest.all() {
			specifier, base := p.specifierOf(w, d)
			if former.byPath[p.folderByRule(former, d.name, specifier, base)] != nil {
				dependents[w.ID] = true
			}
		}
	}
	return dependents, nil
}

// oldTexts returns the left side of each file in a patch that leaves out no line.
func oldTexts(patch string) map[string][]byte {
	texts := map[string][]byte{}
	name, inHunk := "", false
	for line := range strings.Lines(patch) {
		switch {
		case strings.HasPrefix(line, "diff "):
			inHunk = false
		case inHunk && (line[0] == ' ' || line[0] == '-'):
			texts[name] = append(texts[name], line[1:]...)
		case inHunk:
		case strings.HasPrefix(line, "--- "):
			name = strings.TrimRight(line[len("--- "):], "\t\n")
			if plain, err := strconv.Unquote(name); err == nil {
				name = plain
			}
		default:
			inHunk = strings.HasPrefix(line, "@@")
		}
	}
	return texts
}
