package lockfile

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
)

// yarnReader reads both formats of yarn.lock. They list each package under the descriptors, "NAME@RANGE", that lead
// to it. Yarn 1 leaves out the workspaces, and later versions the descriptors that a resolution or a catalog replaces.
type yarnReader struct {
	*Lock
	splitter
	Manifests
	byDescriptor map[string]*node
	byName       map[string][]*node
}

func (l *Lock) readYarn(text string, manifests Manifests) error {
	l.berry = strings.HasPrefix(text, "__metadata:") || strings.Contains(text, "\n__metadata:")
	if !l.berry && !strings.Contains(text, "# yarn lockfile v1") {
		return errFormat
	}
	r := &yarnReader{l, splitter{classic: !l.berry}, manifests, map[string]*node{}, map[string][]*node{}}
	type listed struct {
		*node
		fields []entry
		// locator is what the descriptors of its relative paths end in.
		locator string
	}
	var all []listed
	for _, e := range r.entries(entry{body: text}) {
		if e.key == "__metadata" {
			continue
		}
		fields, descriptors := r.entries(e), strings.Split(e.key, ", ")
		locator := r.scalar(find(fields, "resolution"))
		if !l.berry {
			for i, descriptor := range descriptors {
				descriptors[i] = r.unquote(descriptor)
			}
			locator = descriptors[0]
		}
		target, owner := r.addPackage(locator, fields)
		all = append(all, listed{owner, fields, locator})
		for _, descriptor := range descriptors {
			name, _ := CutName(descriptor)
			r.byDescriptor[descriptor] = target
			if !slices.Contains(r.byName[name], target) {
				r.byName[name] = append(r.byName[name], target)
			}
		}
	}
	for _, p := range all {
		meta := r.entries(find(p.fields, "dependenciesMeta"))
		for _, section := range []string{"dependencies", "optionalDependencies"} {
			for _, d := range r.entries(find(p.fields, section)) {
				optional := section != "dependencies" || strings.Contains(find(meta, d.key).flat(), "optional:true")
				r.connect(p.node, edge{name: d.key, specifier: r.scalar(d), optional: optional}, p.locator)
			}
		}
		// Yarn applies patches of its own to a few packages, which no dependency asks for.
		if strings.Contains(p.locator, "@patch:") && strings.Contains(p.locator, "builtin<") {
			for _, plain := range r.byName[p.name] {
				if plain != p.node && plain.version == p.version {
					plain.detail += p.locator
				}
			}
		}
	}
	if !l.berry {
		r.addImporters()
	} else if l.importers["."] == nil {
		return errFormat
	}
	return r.err
}

// addPackage returns the node that descriptors lead to, and the one that has the entry's dependencies.
func (r *yarnReader) addPackage(locator string, fields []entry) (target, owner *node) {
	name, reference := CutName(locator)
	if folder, ok := strings.CutPrefix(reference, "workspace:"); ok {
		r.importers[folder] = r.add(node{})
		return r.link(folder), r.importers[folder]
	}
	n := node{name: name, version: r.scalar(find(fields, "version")), conditional: find(fields, "conditions").key != ""}
	if r.berry {
		n.id, n.detail = locator, r.scalar(find(fields, "checksum"))
	} else {
		// Which descriptor comes first depends on the other packages, so it is left out.
		n.name, n.id, n.detail = "", r.scalar(find(fields, "resolved")), r.scalar(find(fields, "integrity"))
	}
	reference, parameters, _ := strings.Cut(reference, "::")
	reference, _, _ = strings.Cut(reference, "#")
	if folder, ok := cutFolder(reference); ok {
		query, _ := url.ParseQuery(parameters)
		_, base, _ := strings.Cut(query.Get("locator"), "@workspace:")
		n.folder, n.id, n.version = join(base, folder), "", ""
	} else if !r.berry && n.id == "" {
		// A resolution leads to a folder.
		n.version = ""
	}
	target = r.add(n)
	return target, target
}

// connect adds the edges of one dependency. Where it cannot tell which package that is, it takes each that may be.
func (r *yarnReader) connect(from *node, e edge, locator string) {
	wanted := e.specifier
	if catalog, ok := strings.CutPrefix(wanted, "catalog:"); ok {
		wanted = r.Catalogs[cmp.Or(catalog, "default")][e.name]
	}
	var targets []*node
	for _, specifier := range append([]string{wanted}, r.Resolutions[e.name]...) {
		descriptor := e.name + "@" + specifier
		to := cmp.Or(r.byDescriptor[descriptor], r.byDescriptor[e.name+"@npm:"+specifier])
		if to == nil {
			to = r.byDescriptor[descriptor+"::locator="+url.QueryEscape(locator)]
		}
		if to == nil && specifier != wanted {
			targets = nil
			break
		}
		if to != nil && !slices.Contains(targets, to) {
			targets = append(targets, to)
		}
	}
	if targets == nil {
		targets = r.byName[e.name]
	}
	if !r.berry && r.byDescriptor[e.name+"@"+wanted] == nil {
		// Yarn 1 lists all but the workspaces.
		targets = nil
		if folder := r.Names[e.name]; folder != "" {
			targets = []*node{r.link(folder)}
		}
	}
	e.specifier = strings.TrimPrefix(e.specifier, "npm:")
	for _, e.to = range targets {
		from.edges = append(from.edges, e)
	}
}

// addImporters adds the workspaces of Yarn 1. One that asks for what the lock file lacks gets no part.
func (r *yarnReader) addImporters() {
	for folder, dependencies := range r.Dependencies {
		n, complete := r.add(node{}), true
		for _, d := range dependencies {
			specifier := d.Specifier
			// The path of a folder or an archive is listed from the root.
			if scheme, relative, _ := strings.Cut(specifier, ":"); scheme == "file" || scheme == "link" {
				specifier = scheme + ":" + join(folder, relative)
			}
			to := cmp.Or(r.byDescriptor[d.Name+"@"+specifier], r.byDescriptor[d.Name+"@"+d.Specifier])
			// One without a version stands for the folder that a resolution names.
			if d.Folder != "" && (to == nil || to.version == "" && to.folder == "") {
				to = r.link(d.Folder)
			}
			if complete = complete && to != nil; complete {
				n.edges = append(n.edges, edge{name: d.Name, specifier: d.Specifier, to: to, optional: d.Optional})
			}
		}
		if complete {
			r.importers[folder] = n
		}
	}
}
