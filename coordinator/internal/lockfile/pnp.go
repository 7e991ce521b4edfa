package lockfile

import (
	"bytes"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/nadle-go/nadle/internal/json5"
)

// addLocator adds a package that Yarn 2 or later has installed, under the id that its lock file has for it.
func (l *Lock) addLocator(name, reference string) {
	reference = withoutVirtual(reference)
	if _, local := cutFolder(reference); local || reference == "" || strings.HasPrefix(reference, "workspace:") {
		return
	}
	l.add(node{id: name + "@" + reference, name: name})
	// A patched package also stands for the one that was patched.
	if patched, ok := strings.CutPrefix(reference, "patch:"); ok {
		patched, _, _ = strings.Cut(patched, "#")
		if plain, err := url.PathUnescape(patched); err == nil && strings.Count(reference, "patch") < maxDepth {
			l.addLocator(CutName(plain))
		}
	}
}

// withoutVirtual drops the prefix that tells a package's instances for different peers apart.
func withoutVirtual(reference string) string {
	if strings.HasPrefix(reference, "virtual:") {
		_, reference, _ = strings.Cut(reference, "#")
	}
	return reference
}

// pnpTable returns the JSON in .pnp.data.json, or in a loader. That has it in a string or, up to Yarn 3, as an object.
func pnpTable(text []byte) []byte {
	at := bytes.Index(text, []byte(`"__info"`))
	if at < 0 || bytes.HasPrefix(text, []byte("{")) {
		return text
	}
	if bytes.HasSuffix(bytes.TrimSpace(text[:at]), []byte("({")) {
		fields, _, _ := bytes.Cut(text[at:], []byte(", {basePath:"))
		return json5.ToJSON(append([]byte("{"), fields...))
	}
	unescape := strings.NewReplacer("\\\n", "\n", "\\\r\n", "\n", `\\`, `\`, `\'`, `'`)
	return []byte("{" + unescape.Replace(string(text[at:])))
}

// readPnP reads the table of Plug'n'Play. It returns the like of Disk.Resolve, in which a package's locator stands for
// its folder. That is never nil, and finds nothing after an error.
func (l *Lock) readPnP(text []byte) (resolve func(from, name string) (folder, version string), err error) {
	var table struct {
		Packages [][2]any `json:"packageRegistryData"`
	}
	err = json.NewDecoder(bytes.NewReader(pnpTable(text))).Decode(&table)
	found := map[[2]string]string{}
	for _, named := range table.Packages {
		name, _ := named[0].(string)
		eachPair(named[1], func(reference string, value any) {
			l.addLocator(name, reference)
			from := name + "@" + reference
			if folder, ok := strings.CutPrefix(reference, "workspace:"); ok {
				from = folder
			}
			fields, _ := value.(map[string]any)
			eachPair(fields["packageDependencies"], func(dependency string, target any) {
				// The target of an alias is a pair of a name and a reference.
				if reference, ok := target.(string); ok {
					target = []any{dependency, reference}
				}
				eachPair([]any{target}, func(name string, reference any) {
					text, _ := reference.(string)
					found[[2]string{from, dependency}] = name + "@" + text
				})
			})
		})
	}
	return func(from, name string) (folder, version string) {
		folder = found[[2]string{from, name}]
		_, reference := CutName(folder)
		if version, ok := strings.CutPrefix(withoutVirtual(reference), "npm:"); ok {
			version, _, _ = strings.Cut(version, "::")
			return folder, version
		}
		return folder, ""
	}, err
}

// eachPair visits those members of a JSON list that are a string and a value.
func eachPair(list any, visit func(key string, value any)) {
	pairs, _ := list.([]any)
	for _, pair := range pairs {
		if pair, ok := pair.([]any); ok && len(pair) == 2 {
			if key, ok := pair[0].(string); ok {
				visit(key, pair[1])
			}
		}
	}
}
