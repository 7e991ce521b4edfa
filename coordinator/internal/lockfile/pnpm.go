package lockfile

import (
	"cmp"
	"fmt"
	"path"
	"strings"
)

// readPnpm reads version 9, which pnpm 9 to 12 write. The copy in node_modules is not whole after a partial install.
func (l *Lock) readPnpm(text string, whole bool) error {
	// An earlier document pins pnpm itself and its plugins.
	if at := strings.LastIndex(text, "\n---"); at >= 0 {
		l.settings = entry{body: text[:at]}.flat()
		text = text[at+1:]
	}
	s := &splitter{}
	top := s.entries(entry{body: strings.TrimPrefix(text, "---")})
	switch version := s.scalar(find(top, "lockfileVersion")); {
	case version != "9.0" && version != "":
		return fmt.Errorf("it has version %.20s, and only 9.0 is read. Run an install with pnpm 9 or later", version)
	case version == "" || find(top, "importers").key == "":
		return cmp.Or(s.err, errFormat)
	}
	for _, section := range top {
		switch section.key {
		case "importers", "packages", "snapshots":
		case "catalogs", "overrides", "patchedDependencies", "packageExtensionsChecksum", "time":
			// What these do to a package shows in its snapshot.
		default:
			l.settings += section.key + section.flat()
		}
	}
	resolutions := map[string]string{}
	for _, e := range s.entries(find(top, "packages")) {
		resolutions[e.key] = find(s.entries(e), "resolution").flat()
	}
	snapshots, byKey := s.entries(find(top, "snapshots")), map[string]*node{}
	for _, e := range snapshots {
		// Its peers and the hash of its patch follow in parentheses.
		key := e.key
		for resolutions[key] == "" && strings.Contains(key, "(") {
			key = key[:strings.LastIndexByte(key, '(')]
		}
		n := node{id: e.key, source: resolutions[key]}
		n.name, n.version = CutName(key)
		if n.source == "" && whole {
			return cmp.Or(s.err, dangling(e.key, key))
		}
		if strings.Contains(n.source, "type:directory") {
			n.folder = path.Clean(strings.TrimPrefix(n.version, "file:"))
		}
		if strings.Contains(n.version, ":") {
			// An address stands in place of the version.
			n.version = ""
		}
		byKey[e.key] = l.add(n)
	}
	var missing error
	connect := func(n *node, e entry, base string) {
		var source strings.Builder
		for _, section := range s.entries(e) {
			if section.key != "dependencies" && section.key != "devDependencies" && section.key != "optionalDependencies" {
				continue
			}
			for _, d := range s.entries(section) {
				found := edge{name: d.key, optional: section.key == "optionalDependencies"}
				if base != "" {
					fields := s.entries(d)
					found.specifier, d = s.scalar(find(fields, "specifier")), find(fields, "version")
				}
				version := s.scalar(d)
				source.WriteString(" " + found.name + "@" + version)
				// The version of an alias is the key of its package.
				found.to = cmp.Or(byKey[found.name+"@"+version], byKey[version])
				if folder, ok := strings.CutPrefix(version, "link:"); ok {
					found.to = l.link(join(base, folder))
				}
				if found.to != nil {
					n.edges = append(n.edges, found)
				} else if whole {
					missing = dangling(e.key, found.name)
				}
			}
		}
		n.source += source.String()
	}
	for _, e := range snapshots {
		connect(byKey[e.key], e, "")
	}
	for _, e := range s.entries(find(top, "importers")) {
		l.importers[e.key] = l.add(node{id: "importer " + e.key})
		connect(l.importers[e.key], e, cmp.Or(e.key, "."))
	}
	return cmp.Or(s.err, missing)
}

// join is path.Join that keeps an absolute folder.
func join(base, folder string) string {
	if path.IsAbs(folder) {
		return path.Clean(folder)
	}
	return path.Join(".", base, folder)
}
