package modules

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/tasks/script/record"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// manifest is a package.json. A field of the wrong type counts as absent.
type manifest struct {
	dir    string
	fields map[string]json.RawMessage
}

// manifests reads each folder's package.json once. It is safe for concurrent use.
type manifests struct {
	disk  *record.Disk
	byDir sync.Map
}

// in returns dir's manifest, or nil if it has no readable one.
func (ms *manifests) in(dir string) *manifest {
	if known, ok := ms.byDir.Load(dir); ok {
		m, _ := known.(*manifest)
		return m
	}
	m := &manifest{dir: dir}
	path := filepath.Join(dir, "package.json")
	ms.disk.Note(path, record.Read)
	data, err := textfile.Read(path)
	if err != nil || json.Unmarshal(data, &m.fields) != nil {
		m = nil
	}
	ms.byDir.Store(dir, m)
	return m
}

// around returns the manifest of the package that dir lies in, or nil.
func (ms *manifests) around(dir string) *manifest {
	for ; filepath.Base(dir) != "node_modules"; dir = filepath.Dir(dir) {
		if m := ms.in(dir); m != nil || dir == filepath.Dir(dir) {
			return m
		}
	}
	return nil
}

func (m *manifest) text(field string) (value string) {
	_ = json.Unmarshal(m.fields[field], &value) // Anything but a string leaves it empty.
	return value
}

// usesNadle reports whether the package may import nadle, itself or through a plugin that it depends on.
func (m *manifest) usesNadle() bool {
	for _, field := range []string{"dependencies", "peerDependencies", "optionalDependencies", "devDependencies"} {
		for _, dependency := range members(m.fields[field]) {
			if strings.Contains(dependency.key, "nadle") {
				return true
			}
		}
	}
	return strings.Contains(m.text("name"), "nadle")
}

func (m *manifest) hasExports() bool {
	exports := m.fields["exports"]
	return exports != nil && string(exports) != "null"
}

// exported returns the path that the exports field gives for "." or "./sub".
func (m *manifest) exported(subpath string, kind Kind) string {
	exports := m.fields["exports"]
	if all := members(exports); len(all) == 0 || !strings.HasPrefix(all[0].key, ".") {
		exports = json.RawMessage(`{".":` + string(exports) + `}`)
	}
	target := mapSubpath(exports, subpath, kind)
	if !strings.HasPrefix(target, "./") {
		return ""
	}
	return filepath.Join(m.dir, target)
}

// mapSubpath looks a key up in an exports or imports map. An exact key wins,
// then the pattern with the longest part before its star, then the longest.
func mapSubpath(table json.RawMessage, key string, kind Kind) string {
	var best member
	bestPrefix, star := -1, ""
	for _, entry := range members(table) {
		prefix, suffix, isPattern := strings.Cut(entry.key, "*")
		if !isPattern && entry.key == key {
			return chooseTarget(entry.value, kind)
		}
		matches := isPattern && len(key) >= len(entry.key) && strings.HasPrefix(key, prefix) && strings.HasSuffix(key, suffix)
		if matches && (len(prefix) > bestPrefix || len(prefix) == bestPrefix && len(entry.key) > len(best.key)) {
			best, bestPrefix, star = entry, len(prefix), key[len(prefix):len(key)-len(suffix)]
		}
	}
	return strings.ReplaceAll(chooseTarget(best.value, kind), "*", star)
}

// chooseTarget prefers the condition of the request's kind, and settles for the
// other one, since a config may use either syntax for any package.
func chooseTarget(value json.RawMessage, kind Kind) string {
	own, other := "import", "require"
	if kind == Required {
		own, other = other, own
	}
	target, decided := underCondition(value, own)
	if !decided {
		target, _ = underCondition(value, other)
	}
	return target
}

// underCondition returns "" and true for a null, which hides a path.
func underCondition(value json.RawMessage, condition string) (target string, decided bool) {
	if json.Unmarshal(value, &target) == nil {
		return target, true
	}
	var choices []json.RawMessage
	if json.Unmarshal(value, &choices) != nil {
		for _, entry := range members(value) {
			if entry.key == condition || slices.Contains(conditions(os.Getenv("NODE_OPTIONS")), entry.key) {
				choices = append(choices, entry.value)
			}
		}
	}
	for _, choice := range choices {
		if target, decided = underCondition(choice, condition); decided {
			break
		}
	}
	return target, decided
}

// conditions returns those that Node follows under some NODE_OPTIONS, besides "import" or "require".
func conditions(options string) []string {
	all := []string{"default", "node", "node-addons", "module-sync"}
	without := func(name string) { all = slices.DeleteFunc(all, func(other string) bool { return other == name }) }
	words := strings.Fields(strings.ReplaceAll(options, `"`, ""))
	for i, word := range words {
		switch name, value, attached := strings.Cut(word, "="); name {
		case "--conditions", "-C":
			if !attached && i+1 < len(words) {
				value = words[i+1]
			}
			all = append(all, value)
		case "--no-addons":
			without("node-addons")
		case "--no-experimental-require-module", "--no-require-module":
			without("module-sync")
		}
	}
	return all
}

type member struct {
	key   string
	value json.RawMessage
}

// members lists a JSON object in its own order, which conditions depend on.
func members(object json.RawMessage) []member {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('{') {
		return nil
	}
	var all []member
	for decoder.More() {
		var entry member
		key, err := decoder.Token()
		if err != nil || decoder.Decode(&entry.value) != nil {
			break
		}
		entry.key, _ = key.(string)
		all = append(all, entry)
	}
	return all
}
