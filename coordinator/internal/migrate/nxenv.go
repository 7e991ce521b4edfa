package migrate

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// addNxEnvFiles gives every task the dotenv files that Nx loads for it, if the project shows that it uses any.
// Git mostly ignores them, so an .env.example is sign enough for .env and .env.local.
func (m *migration) addNxEnvFiles() {
	found := map[string]bool{}
	look := func(folder, prefix string) {
		entries, _ := os.ReadDir(filepath.Join(m.project.Root, folder)) // discovery has read it
		for _, e := range entries {
			if name := e.Name(); !e.IsDir() && (strings.HasPrefix(name, ".env.") || strings.HasSuffix(name, ".env")) {
				found[prefix+name], found[prefix+".env"], found[prefix+".env.local"] = true, true, true
			}
		}
	}
	look(".", rootKey)
	// owners holds the projects that are no workspaces, by the names of their tasks.
	owners := map[string]*nxProject{}
	for _, p := range m.nxProjects {
		if p.isWorkspace {
			look(p.folder, "")
			continue
		}
		look(p.folder, p.folder+"/")
		for target := range p.Targets {
			owners[p.script(target)] = p
		}
	}
	for _, d := range m.declared {
		target, folder := d.script, ""
		if p := owners[d.script]; p != nil {
			target, folder = strings.TrimPrefix(d.script, p.Name+":"), p.folder+"/"
		}
		// A later file wins.
		var files []string
		for _, prefix := range []string{rootKey, folder} {
			for _, name := range strings.Fields(".env .local.env .env.local .*.env .*.local.env .env.* .env.*.local") {
				if file := prefix + strings.Replace(name, "*", target, 1); found[file] {
					files = append(files, file)
				}
			}
		}
		for _, t := range append(slices.Collect(maps.Values(d.each)), d.common) {
			if t != nil && (t.command == nil || *t.command != "") {
				t.envFiles = slices.Concat(files, t.envFiles)
			}
		}
	}
}
