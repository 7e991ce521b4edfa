package lockfile

import (
	"cmp"
	"encoding/json"
	"path"
	"strings"

	"github.com/nadle-go/nadle/internal/json5"
)

// readBun reads bun.lock. It lists a package under its name, or as "a/b" where the b that a uses is another one.
func (l *Lock) readBun(text []byte) error {
	var file struct {
		Version    int `json:"lockfileVersion"`
		Workspaces map[string]struct {
			sections
			Name string `json:"name"`
		} `json:"workspaces"`
		Patches  map[string]string            `json:"patchedDependencies"`
		Packages map[string][]json.RawMessage `json:"packages"`
	}
	if err := json.Unmarshal(json5.ToJSON(text), &file); err != nil {
		return err
	}
	if file.Version > 2 || file.Workspaces == nil {
		return errFormat
	}
	byKey, needs := make(map[string]*node, len(file.Packages)), map[string]sections{}
	for key, fields := range file.Packages {
		var resolution string
		if len(fields) == 0 || json.Unmarshal(fields[0], &resolution) != nil || strings.Count(key, "/") > maxDepth {
			return errFormat
		}
		name, version := CutName(resolution)
		if folder, ok := strings.CutPrefix(version, "workspace:"); ok || version == "root:" {
			byKey[key] = l.link(path.Clean(strings.TrimPrefix(folder, "root:")))
			continue
		}
		n := node{name: name, detail: version}
		if folder, ok := cutFolder(version); ok && strings.HasPrefix(version, "file:") {
			n.folder = path.Clean(folder)
		} else if !strings.ContainsAny(version, ":/") {
			n.version = version
		}
		if patch := file.Patches[resolution]; patch != "" {
			// The lock file has no hash of the patch.
			n.edges = []edge{{to: l.link(path.Clean(patch)), peer: true, optional: true}}
		}
		n.tagged = n.version == "" || n.edges != nil
		var own struct {
			sections
			OptionalPeers []string `json:"optionalPeers"`
		}
		for i, field := range fields[1:] {
			switch {
			case field[0] == '{':
				if err := json.Unmarshal(field, &own); err != nil {
					return err
				}
				n.conditional = strings.Contains(string(field), `"os":`) || strings.Contains(string(field), `"cpu":`)
			case i > 0:
				// What comes before the dependencies is the registry's address.
				n.source += string(field)
			}
		}
		// An optional peer counts for the workspaces that bring it, and not for all that can see it hoisted.
		for _, peer := range own.OptionalPeers {
			delete(own.Peers, peer)
		}
		byKey[key], needs[key] = l.add(n), own.sections
	}
	connect := func(n *node, key string, own sections) {
		for _, e := range own.edges() {
			for parent := key; e.to == nil && parent != ""; parent = bunParent(parent) {
				e.to = byKey[parent+"/"+e.name]
			}
			if e.to = cmp.Or(e.to, byKey[e.name]); e.to != nil {
				n.edges = append(n.edges, e)
			}
		}
	}
	for key, own := range needs {
		connect(byKey[key], key, own)
	}
	for folder, w := range file.Workspaces {
		if folder == "" {
			w.Name = ""
		}
		l.importers[path.Clean(folder)] = l.add(node{})
		connect(l.importers[path.Clean(folder)], w.Name, w.sections)
	}
	return nil
}

// bunParent drops the last name of a key, with its scope.
func bunParent(key string) string {
	key = key[:max(strings.LastIndexByte(key, '/'), 0)]
	if slash := strings.LastIndexByte(key, '/'); strings.HasPrefix(key[slash+1:], "@") {
		return key[:max(slash, 0)]
	}
	return key
}
