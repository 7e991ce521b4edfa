package project

import (
	"bytes"
	"encoding/json"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
)

const yarnSettings = ".yarnrc.yml"

// settings are those of the package manager that bear on links. A broken file has none: the manager reports it.
type settings struct {
	// ranges says whether a plain range links a workspace whose version is in it.
	ranges   bool
	catalogs catalogs
	// overrides are by the name of the package that they replace.
	overrides map[string][]override
}

// catalogs maps a catalog's name to the specifiers that it gives to packages.
type catalogs = map[string]map[string]string

// override replaces a specifier. A parent and a wanted range, where they are set, narrow it.
type override struct{ parent, wanted, specifier string }

func (p *Project) readSettings() *settings {
	root := p.Workspaces[0].Manifest
	s := &settings{ranges: true, overrides: map[string][]override{}}
	var own map[string]any
	if file := p.catalogFile(); file != "" {
		own = decodeSettings(file, p.ReadSettings(filepath.Join(p.Root, file)))
		s.catalogs = takeCatalogs(own)
	}
	overrides := func(keys ...string) (table map[string]any) {
		_ = json.Unmarshal(root.field(keys...), &table)
		return table
	}
	switch p.Manager {
	case "pnpm":
		npmrc := p.ReadSettings(filepath.Join(p.Root, ".npmrc"))
		link := setting(own["linkWorkspacePackages"], npmrc, "link-workspace-packages")
		s.ranges = link == "true" || link == "deep" || link == "" && p.lockedByOldPnpm()
		s.addOverrides(grouped(own["overrides"], "rules"), overrides("pnpm", "overrides"), overrides("resolutions"))
	case "yarn":
		s.ranges = setting(own["enableTransparentWorkspaces"], nil, "") != "false"
		s.addOverrides(overrides("resolutions"))
	case "bun":
		s.addOverrides(overrides("overrides"), overrides("resolutions"))
	default:
		s.addOverrides(overrides("overrides"))
	}
	return s
}

// catalogFile returns the name of the file at the root that holds the catalogs, if the manager has any.
func (p *Project) catalogFile() string {
	return map[string]string{"pnpm": pnpmWorkspace, "yarn": yarnSettings, "bun": manifestName}[p.Manager]
}

func decodeSettings(file string, text []byte) (all map[string]any) {
	if file == manifestName {
		_ = json.Unmarshal(text, &all)
		return all
	}
	// Yarn takes the last of two equal keys, for which the library would refuse the whole file.
	var document yaml.Node
	if yaml.Unmarshal(text, &document) != nil || len(document.Content) == 0 {
		return nil
	}
	all = map[string]any{}
	for pairs := document.Content[0].Content; len(pairs) >= 2; pairs = pairs[2:] {
		var value any
		_ = pairs[1].Decode(&value)
		all[pairs[0].Value] = value
	}
	return all
}

// checkYarnSettings refuses a broken .yarnrc.yml where no lock file says what its catalogs would have linked.
func (p *Project) checkYarnSettings() error {
	if p.Manager != "yarn" || p.LockFile != "" {
		return nil
	}
	file := filepath.Join(p.Root, yarnSettings)
	text := p.ReadSettings(file)
	if err := yaml.Unmarshal(text, new(yaml.Node)); err != nil {
		return brokenYAML(file, text, err)
	}
	return nil
}

// takeCatalogs removes the catalogs from a file's settings, and returns them. Bun also has them under "workspaces".
func takeCatalogs(all map[string]any) catalogs {
	found := catalogs{}
	nested, _ := all["workspaces"].(map[string]any)
	for _, holder := range []map[string]any{all, nested} {
		tables := map[string]any{}
		if named, ok := holder["catalogs"].(map[string]any); ok {
			maps.Copy(tables, named)
		}
		if entries := grouped(holder["catalog"], "entries"); len(entries) > 0 {
			tables["default"] = entries
		}
		for name, table := range tables {
			found[name] = map[string]string{}
			for dependency, specifier := range grouped(table, "entries") {
				found[name][dependency] = word(specifier)
			}
		}
		delete(holder, "catalog")
		delete(holder, "catalogs")
	}
	return found
}

// grouped returns a table that pnpm takes by itself, or under a key beside its options.
func grouped(value any, key string) map[string]any {
	table, _ := value.(map[string]any)
	if inner, ok := table[key].(map[string]any); ok {
		return inner
	}
	return table
}

// word returns a scalar as text. YAML reads a range such as 1 or 1.2 as a number.
func word(value any) string {
	if text, ok := value.(string); ok || value == nil {
		return text
	}
	text, _ := json.Marshal(value)
	return string(text)
}

// setting returns a value in lower case, or failing that the key's in an .npmrc.
func setting(value any, npmrc []byte, key string) string {
	found := word(value)
	for line := range strings.Lines(strings.ReplaceAll(string(npmrc), "\r", "\n")) {
		if name, text, _ := strings.Cut(line, "="); value == nil && strings.TrimSpace(name) == key {
			text, _, _ = strings.Cut(strings.ReplaceAll(text, ";", "#"), "#")
			found = strings.Trim(text, " \t\r\n\"'")
		}
	}
	return strings.ToLower(found)
}

// addOverrides takes tables in order of precedence. A key is "NAME" or "NAME@RANGE", after "PARENT>" under pnpm and
// after "PARENT/" under Yarn. npm nests a table under the parent instead.
func (s *settings) addOverrides(tables ...map[string]any) {
	for _, table := range tables {
		for _, key := range slices.Sorted(maps.Keys(table)) {
			nested, ok := table[key].(map[string]any)
			if !ok {
				s.addOverride(key, word(table[key]))
			}
			for _, child := range slices.Sorted(maps.Keys(nested)) {
				if specifier, ok := nested[child].(string); ok {
					s.addOverride(strings.TrimSuffix(key+">"+child, ">."), specifier)
				}
			}
		}
	}
}

func (s *settings) addOverride(key, specifier string) {
	var parent string
	for i := 1; i < len(key); i++ {
		// A ">" may also be part of a range, and a "/" of a scope or of a path.
		isScope := key[0] == '@' && !strings.Contains(key[:i], "/")
		if key[i] == '>' && strings.IndexByte("@ |", key[i-1]) < 0 || key[i] == '/' && !isScope {
			parent, key, i = key[:i], key[i+1:], 0
		}
	}
	o := override{specifier: specifier}
	if o.parent, _ = lockfile.CutName(parent); o.parent == "**" {
		o.parent = ""
	}
	key, o.wanted = lockfile.CutName(key)
	s.overrides[key] = append(s.overrides[key], o)
}

// lockedByOldPnpm reports a lock file from before pnpm 9, which linked ranges by default.
func (p *Project) lockedByOldPnpm() bool {
	_, written, _ := bytes.Cut(p.lockStart(), []byte("lockfileVersion:"))
	major, _, _ := strings.Cut(strings.TrimLeft(string(written), ` '"`), ".")
	return major == "5" || major == "6"
}
